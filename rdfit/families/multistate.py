"""The Arnason-Schwarz model (Brownie et al. 1993): survive in one state, move to another, and be seen there."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rdfit.data import fates
from rdfit.data.base import CaptureData
from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.histories import CAUGHT, MISSED
from rdfit.data.limits import MAX_STATES
from rdfit.declare.family import About, Competing, Derived
from rdfit.declare.rates import BY_OBSERVABLE, BY_STATE, SHARES_OF_MOVES, Given, Rate, States, setting
from rdfit.declare.structure import DEAD
from rdfit.families import common
from rdfit.results.derived import catch, movement
from rdfit.results.model import Model
from rdfit.support.errors import DataError, ModelError, listing, require_choice

BY_TIME = ["~state", "~state + time"]
HOW_TO_READ = "Read them with states= (--states), or a long table with state=."


class Multistate(Model):
    """Survival, capture and movement among states, given the occasion and the state of first capture.

    Formulas and `fixed` may use the column `state`, and for `psi` also `to`. A robust design is collapsed first.

    Args:
        phi: Survival per unit of time, in the state at the start of the interval.
        p: Recapture, in the state moved to.
        psi: The chance that a survivor moves from `state` to `to` in one step. A missed year is a step too.
        unobservable: Labels for further states, in which no animal is caught.
        reference: For any state, the destination that is got by subtraction. By default that is staying.
        classes: The number of lifelong latent classes, which formulas call `mixture`.
        pi: The share of the first class among newly marked animals.
    """

    phi: Given = replace(common.survival(), default="~state", _by=BY_STATE)
    p: Given = replace(common.capture("~state"), _by=BY_OBSERVABLE)
    psi: Given = Rate(
        "~state:to", over="interval", title="Movement (ψ)", _by=SHARES_OF_MOVES, _per_step=True, _scatter=1.5,
        _help="Movement.",
    )  # fmt: skip
    unobservable: Any = setting((), tuple, "Labels for states in which no animal is caught: X,Y.", listed=True)
    reference: Any = setting(None, dict, "Destinations that are got by subtraction: A=B,B=A.")
    classes: int = common.CLASSES
    pi: Given = common.SHARE

    _about = About(
        commands=("multistate",),
        cited="multistate models (Brownie et al. 1993)",
        usual={"phi": ["~1", *BY_TIME], "p": ["~1", *BY_TIME]},
        advice="With phi and p both by time, the last interval is confounded. An unobservable state needs its survival "
        "tied to another's, and some rates constant over time.",
    )

    def initial(self, rates: Any) -> Mapping[str, Any]:
        return {a: rates._begins_in(a) for a in rates._states.observable}

    def transition(self, rates: Any) -> Mapping[tuple[str, str], Any]:
        moves = {(a, b): rates.phi[a] * psi for (a, b), psi in rates.psi.items()}
        return moves | {(a, DEAD): 1 - phi for a, phi in rates.phi.items()}

    def emission(self, rates: Any) -> Mapping[tuple[str, int], Any]:
        seen = {(a, rates._seen_in(a)): p for a, p in rates.p.items()}
        missed = {(a, MISSED): 1 - p for a, p in rates.p.items()}
        return seen | missed | {(a, MISSED): 1 for a in rates._states.unobservable}

    def _check_options(self) -> None:
        if self._is_custom():
            raise ModelError(
                f"{type(self).__name__}: a multistate family's rates and probabilities cannot be replaced."
            )
        hidden = self.unobservable
        hidden = tuple(map(str, hidden if isinstance(hidden, Iterable) and not isinstance(hidden, str) else [hidden]))
        if len(set(hidden)) < len(hidden) or self.unobservable is None:
            raise ModelError("unobservable must list labels that all differ, such as ['away'].")
        if self.reference is not None and not isinstance(self.reference, Mapping):
            raise ModelError("reference must map a state to a destination, such as {'young': 'adult'}.")
        object.__setattr__(self, "unobservable", hidden)
        object.__setattr__(self, "reference", {str(a): str(b) for a, b in (self.reference or {}).items()} or None)

    def _qualifiers(self) -> list[str]:
        words = [f"unobservable {','.join(self.unobservable)}"] if self.unobservable else []
        words += [f"reference {a}>{b}" for a, b in (self.reference or {}).items()]
        return words + super()._qualifiers()

    def _states(self, data: CaptureData | None) -> States:
        if data is None:
            return States(("a", "b"), (), ("a", "b"))
        if not data.states:
            raise DataError(f"{type(self).__name__} needs histories that record states. {HOW_TO_READ}")
        if seen := [state for state in self.unobservable if state in data.states]:
            raise ModelError(
                f"The state {listing(seen)} is in the data, so it cannot be unobservable. Give a new label."
            )
        states, reference = (*data.states, *self.unobservable), self.reference or {}
        if len(states) > MAX_STATES:
            raise ModelError(f"The model has {len(states)} states; the limit is {MAX_STATES}.")
        for state in (*reference, *reference.values()):
            require_choice("state in reference", state, states)
        return States(tuple(data.states), self.unobservable, tuple(reference.get(state, state) for state in states))

    def _view(self, data: CaptureData) -> CaptureData:
        assert isinstance(data, Encounters)
        if CAUGHT not in self._structure().events:
            cause = f"a capture's state is unknown, which {type(self).__name__} cannot use. Fit Multievent."
            fates.refuse_rows(contents(data).origin.where, {cause: np.any(contents(data).codes == CAUGHT, axis=1)})
        return super()._view(data)

    @property
    def _likelihood(self) -> str:
        return "multistate"

    def _first_starts(self) -> int:
        return max(super()._first_starts(), 12)

    def _derived(self) -> Mapping[str, Derived]:
        return {
            "abundance": Derived(catch.abundance_from_recaptures),
            "survival_and_movement": Derived(movement.survival_and_movement),
            "long_run_share": Derived(movement.long_run_share, "Long-run share"),
            "expected_time": Derived(movement.expected_time, "Expected time in a state"),
            "life_expectancy": Derived(movement.life_expectancy),
        }

    @classmethod
    def _suits(cls, data: CaptureData, closed: bool) -> bool:
        return bool(data.states) and data.n_periods > 1 and not closed

    @classmethod
    def _competing(cls, data: CaptureData) -> Competing:
        plain = common.plain_models(data, phi=BY_TIME, p=BY_TIME)
        return Competing(plain, common.transience(data) | common.causes_in_capture("td"))

    @classmethod
    def _suggested(cls, data: CaptureData, findings: set[str]) -> list[Any]:
        phi = common.with_term(["~1", *BY_TIME], common.after_first_interval(data), "transience" in findings)
        p = common.with_term(BY_TIME, "td", "trap dependence" in findings)
        models = cls.grid(phi=common.with_term(phi, common.group_terms(data), bool(data.groups)), p=p)
        models += cls.grid(p=["~state + mixture", "~state + (1|id)"]) if "heterogeneity" in findings else []
        return models + (cls.grid(phi="~1", unobservable=[away(data)]) if "temporary emigration" in findings else [])


def away(data: CaptureData) -> str:
    """A label for an unobservable state."""
    return "away" + "_" * max((len(state) - 3 for state in data.states if state.rstrip("_") == "away"), default=0)
