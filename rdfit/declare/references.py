"""Refusing a start, a tie or a derived quantity that names a rate which cannot serve it."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

from rdfit.declare import quantities
from rdfit.declare.axes import DEAD
from rdfit.declare.expressions import PER_UNIT, RATE, Expression
from rdfit.declare.rates import ARRIVAL, CAPTURE, INTERVAL, Rate, Shares, Tie
from rdfit.declare.starts import Growth, SuperPopulation
from rdfit.declare.structure import FOUND, Structure
from rdfit.support.errors import ModelError, require_choice


class References:
    """The rates that a model declares, and what its structure does with them."""

    def __init__(self, rates: Mapping[str, Rate], structure: Structure) -> None:
        self.rates = rates
        self.structure = structure

    def rate(self, purpose: str, name: Any, *over: str, positive: bool | None = None) -> Rate:
        if not isinstance(name, str):
            raise ModelError(f"{purpose} takes the name of a rate, in quotes.")
        require_choice(f"rate in {purpose}", name, self.rates)
        rate = self.rates[name]
        if over and rate.over not in over:
            raise ModelError(f"{purpose} needs a rate with over={' or '.join(map(repr, over))}, which {name} is not.")
        if positive is not None and rate.positive != positive:
            kind = "a ratio, so it needs positive=True" if positive else "a probability, so it cannot be positive=True"
            raise ModelError(f"In {purpose}, {name} is {kind}.")
        return rate

    def check_start(self) -> None:
        start = self.structure.start
        if isinstance(start, SuperPopulation) and self.rate("SuperPopulation", start.shares, positive=True).by:
            raise ModelError("SuperPopulation needs a rate without by=.")
        if isinstance(start, Growth) and start.growth.kind in (RATE, PER_UNIT):
            self.rate("Growth", start.growth.name, positive=True)

    def check_implied(self, implied: Mapping[str, Any]) -> None:
        for name, value in implied.items():
            rate = self.rate("implied_rates", name)
            if isinstance(value, str):
                other = self.rate("implied_rates", value)
                if (other.positive, other.per_unit_time) != (rate.positive, rate.per_unit_time):
                    raise ModelError(f"{name} can equal only a rate with the same positive= and per_unit_time=.")
            elif not isinstance(value, Real) or not 0 <= float(value) <= (float("inf") if rate.positive else 1):
                raise ModelError(f"implied_rates cannot set {name} to {value!r}.")

    def check_tie(self, tie: Tie | None) -> None:
        if tie is not None and not isinstance(tie, Tie):
            raise ModelError("tied_rates must return a Tie, or None.")
        for name in (*tie.rates, *tie.also_free) if tie else ():
            if not self.rate("Tie", name, INTERVAL, ARRIVAL, CAPTURE).last and name in tie.rates:  # type: ignore[union-attr]
                raise ModelError(f"Tie cannot take {name}, which has no value in the last interval.")

    def check_quantity(self, name: str, derived: Any) -> None:
        match derived:
            case quantities.Cumulative(rate) | quantities.OverALife(rate):
                self.rate(name, rate, INTERVAL, positive=False)
            case quantities.ExpectedSize(survival, capture):
                self._require_survival(name, survival)
                self.rate(name, capture, CAPTURE, positive=False)
            case quantities.Turnover(_, survival, away):
                self._require_survival(name, survival)
                if away is not None:
                    self.rate(name, away, ARRIVAL, positive=False)
                if not self.structure.closed_periods or self.structure.models_entry or self.structure.labels:
                    raise ModelError(f"{name} needs a robust design without labels or a model of entry.")
            case quantities.Movement(_, survival, moves):
                self.rate(name, survival, INTERVAL, positive=False)
                if not isinstance(self.rate(name, moves, INTERVAL), Shares):
                    raise ModelError(f"{name} needs {moves} to be Shares.")
            case quantities.Derived():
                pass
            case _:
                raise ModelError(f"{name} must be one of rdfit's kinds of quantity, such as Arithmetic(...).")

    def _require_survival(self, purpose: str, name: str) -> None:
        """The rate must be the whole of every state's chance of lasting a step."""
        if self.rate(purpose, name, INTERVAL, positive=False).by:
            raise ModelError(f"{purpose} needs one {name} for all states.")
        leaf = self.structure.ordinary_values(0)
        lasts = dict.fromkeys(self.structure.states, 1.0) | {DEAD: 0.0, FOUND: 0.0}
        for arrows in reversed(self.structure.steps):
            lasts |= {
                state: sum(arrow.chance.value(leaf) * lasts[arrow.to] for arrow in arrows if arrow.source == state)
                for state in self.structure.states
            }
        if any(abs(lasts[state] - leaf(Expression(RATE, (name,)))) > 1e-9 for state in self.structure.states):
            raise ModelError(f"{purpose} takes {name} for the chance of surviving a step, and in this model it is not.")
