"""What follows from survival and movement together.

M[a, b] = phi_a psi_ab is the chance that an animal in state a is alive and in state b one step later. An animal grows
older from the age in its row, and the rates of the oldest age in the study then hold for ever. Everything else,
such as the year, stays as it is in the row.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from rdfit.declare.forms import TO
from rdfit.declare.links import LINKS, multinomial
from rdfit.declare.quantities import Movement
from rdfit.design.cells import cells_at, labelled_cells, new_table
from rdfit.design.columns import PLACE
from rdfit.design.layout import CLOCK
from rdfit.fitting.quantity import Quantity
from rdfit.fitting.solved import Solved
from rdfit.results.derived.combined import of_rows
from rdfit.results.derived.passage import Passage
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError, require_choice
from rdfit.support.labels import numbered

AGES = ("age", "Age")
TIED = 1e-9  # two eigenvalues this close leave the long run undecided
DOUBLINGS = 24  # a time that still grows after 2 to this many steps is infinite


class Animals:
    """A kind of animal for whatever the formulas of phi and psi tell apart, other than the states."""

    def __init__(self, solution: Solved, name: str, derived: Movement, expand: Any, newdata: Any) -> None:
        design = solution.design
        by_step = derived.what != "matrix"
        self.name = name
        self.design = design
        self.phi = design.layout[derived.survival]
        self.psi = design.layout[derived.moves]
        if len(self.psi.by) != 2 or self.psi.by[1][0] != TO or self.phi.by not in ((), self.psi.by[:1]):
            raise ModelError(f"{name} needs survival and moves that are by one axis alone.")
        self.axis, self.states = self.psi.by[0]
        if newdata is not None and (self.axis in newdata or TO in newdata):
            raise ModelError(f"{name} needs every state, so newdata cannot set one. Pick from the rows.")
        timeline = design.timeline
        clock = timeline.clock
        names = [*design.data.groups, "time"] if expand is True else list(expand or ())
        names += [*self.phi.parameter.names, *self.psi.parameter.names]
        of_time = {*timeline.period_covariates, *timeline.occasion_covariates}
        are_unequal = clock.has_unequal_steps or (not by_step and len(np.unique(clock.counts)) > 1)
        names += ["time"] if are_unequal or of_time & set(names) or not clock.is_shared else []
        names += timeline.site_columns(names, of_intervals=True)
        self.passage = Passage(design, self.psi, design.catalogue.is_by_step(self.psi, names))
        self.held = [] if newdata is None else [name for name in new_table(newdata) if name not in ("time", "age")]
        if by_step or not (self.passage.slot.by_step and clock.has_long_intervals):
            self.labels = labelled_cells(design, self.psi, [self.axis, TO, *names], newdata).labels
        else:  # a row for each interval, with the columns of its first step
            labels = labelled_cells(design, self.passage.slot, [self.axis, TO, "time", *names, PLACE], newdata).labels
            is_first = clock.steps_before[clock.rows(timeline.site_of(labels)), labels[PLACE]] == 0
            self.labels = labels[is_first].reset_index(drop=True)
        kinds = self.labels.drop(columns=[self.axis, TO])
        self.labels = self.labels.drop(columns=PLACE, errors="ignore")
        kind = numbered(kinds, list(kinds))
        self.rows = np.argsort(kind, kind="stable").reshape(-1, len(self.states), len(self.states))
        self.kinds = kinds.iloc[self.rows[:, 0, 0]].reset_index(drop=True)
        self.steps = of_rows(solution, clock.counts, self.kinds)
        self.step_length = of_rows(solution, clock.step_lengths, self.kinds)
        self.step_age = of_rows(solution, clock.ageing / clock.counts, self.kinds)

    def later_in_the_interval(self, n_steps: int) -> tuple[pd.DataFrame, Array]:
        """The kinds after so many steps, or in their last; and whether a covariate is then missing."""
        kinds = self.kinds
        ages = [column for column in AGES if column in kinds and column not in self.held]
        if ages:
            kinds = kinds.assign(_age_at_start=self.passage.age_at_start(kinds, ages[0]))
        of_time = ["Time", *self.design.timeline.step_covariates]
        passing = [*ages, *(column for column in of_time if column in kinds and column not in self.held)]
        kinds = kinds.drop(columns=passing).assign(**{PLACE: kinds[PLACE] + np.minimum(n_steps, self.steps - 1)})
        return self.passage.with_columns(kinds, passing)

    def one_step(self, kinds: pd.DataFrame, length: Array) -> Callable[[Array], Array]:
        """From `[draw, theta]` to M as `[draw, kind, from, to]`."""
        n = len(self.states)
        by_state = kinds.merge(pd.DataFrame({self.axis: self.states}), how="cross")
        phi = cells_at(self.design, self.phi, by_state)
        psi = cells_at(self.design, self.psi, by_state.merge(pd.DataFrame({TO: self.states}), how="cross"))

        def matrices(theta: Array) -> Array:
            survival = LINKS[self.phi.parameter.link].inverse(phi.eta(theta)).reshape(len(theta), -1, n, 1)
            moves = multinomial(psi.eta(theta).reshape(len(theta), -1, n, n), psi.offset.reshape(1, -1, n, n), 3)
            return survival ** length[:, None, None] * moves

        return matrices

    def through_life(self) -> Callable[[Array], Array]:
        """As `one_step`, with a first axis for each step until every kind has reached the oldest age."""
        self._require_a_future()
        lives = [self.kinds]
        for column in (column for column in AGES if column in self.kinds):
            levels = np.unique(labelled_cells(self.design, self.phi, [column]).labels[column])
            now = self.kinds[column].to_numpy(float)
            n_steps = int(np.ceil(((levels[-1] - now) / self.step_age).max(initial=0) - 1e-6))
            lives += [lives[-1]] * (n_steps + 1 - len(lives))
            for step in range(1, len(lives)):
                later = np.minimum(now + step * self.step_age, np.maximum(levels[-1], now)).round(8)
                later = levels[np.searchsorted(levels, later + 1e-6) - 1] if column == "age" else later
                lives[step] = lives[step].assign(**{column: later})
        every = pd.concat(lives, ignore_index=True).assign(_length=np.tile(self.step_length, len(lives)))
        same = numbered(every, list(every))
        different = every.iloc[np.unique(same, return_index=True)[1]]
        matrices = self.one_step(different, different["_length"].to_numpy())
        return lambda theta: matrices(theta)[:, same.reshape(len(lives), -1)].swapaxes(0, 1)

    def _require_a_future(self) -> None:
        for slot in (self.phi, self.psi):
            parameter = slot.parameter
            if "td" in parameter.names and "td" in slot.offers:
                raise ModelError(f"{self.name} cannot be had when {slot.name} depends on later captures (td).")
            tested = set(parameter.names) - set(parameter.formula.names)
            for names in [*(set(factor.names) for factor in parameter.formula.factors), tested]:
                if "cohort" in names and names & set(CLOCK):
                    raise ModelError(
                        f"{self.name} follows an animal as it ages, which a comparison of time with cohort does not "
                        f"show. Write {slot.name} with Age, as in I(Age > 0), and read the data without initial_age."
                    )

    def quantity(self, link: str, values: Callable[[Array], Array], *, by_move: bool) -> Quantity:
        """`values` gives `[draw, kind, from, to]`, or without `by_move`, `[draw, kind, state]`."""
        shown = (self.rows if by_move else self.rows[..., 0]).ravel()
        labels = self.labels.iloc[np.sort(shown)].drop(columns=[] if by_move else [TO]).reset_index(drop=True)
        order = np.argsort(shown)
        return Quantity(self.name, labels, link, function=lambda x, _: values(x).reshape(len(x), -1)[:, order])


def of_movement(solution: Solved, name: str, derived: Movement, expand: Any, newdata: Any) -> Quantity:
    kinds = {"matrix": _matrix, "long run": _long_run, "time in each": _time_in_each, "time in all": _time_in_all}
    require_choice("kind of Movement", derived.what, kinds)
    return kinds[derived.what](Animals(solution, name, derived, expand, newdata))


def _matrix(animals: Animals) -> Quantity:
    """The product of M over an interval's steps."""
    if PLACE in animals.kinds:
        later = list(map(animals.later_in_the_interval, range(animals.steps.max())))
        in_turn = [animals.one_step(kinds, animals.step_length) for kinds, _ in later]
    else:
        in_turn = [animals.one_step(animals.kinds, animals.step_length)]

    def values(theta: Array) -> Array:
        matrices = in_turn[0](theta)
        for step, one_step in enumerate(in_turn[1:], 1):
            further = np.where(later[step][1][:, None, None], np.nan, one_step(theta))
            matrices = np.where((step < animals.steps)[:, None, None], matrices @ further, matrices)
        for steps in np.unique(animals.steps) if len(in_turn) == 1 else ():
            own = animals.steps == steps
            matrices[:, own] = np.linalg.matrix_power(matrices[:, own], steps)
        return matrices

    return animals.quantity("logit", values, by_move=True)


def _long_run(animals: Animals) -> Quantity:
    """Among the survivors: the leading left eigenvector of M at the oldest age."""
    life = animals.through_life()

    def values(theta: Array) -> Array:
        matrix = life(theta)[-1]
        roots, vectors = np.linalg.eig(np.nan_to_num(matrix).swapaxes(-1, -2))
        leading = np.abs(np.take_along_axis(vectors, roots.real.argmax(axis=-1)[..., None, None], axis=-1))[..., 0]
        is_tied = (roots.real > roots.real.max(axis=-1, keepdims=True) - TIED).sum(axis=-1) > 1
        is_unknown = np.isnan(matrix).any(axis=(-1, -2))
        return np.where((is_tied | is_unknown)[..., None], np.nan, leading / leading.sum(axis=-1, keepdims=True))

    return animals.quantity("logit", values, by_move=False)


def _time_in_each(animals: Animals) -> Quantity:
    return animals.quantity("log", _times(animals), by_move=True)


def _time_in_all(animals: Animals) -> Quantity:
    times = _times(animals)
    return animals.quantity("log", lambda theta: times(theta).sum(axis=-1), by_move=False)


def _times(animals: Animals) -> Callable[[Array], Array]:
    """N = I + M_1 + M_1 M_2 + ... counts the steps in each state. Moves and deaths are taken to come midway in one."""
    life = animals.through_life()
    identity = np.eye(len(animals.states))

    def values(theta: Array) -> Array:
        *younger, power = life(theta)
        total = identity + 0 * power
        for _ in range(DOUBLINGS):
            added = power @ total
            total = total + added
            power = power @ power
        for matrix in reversed(younger):
            total = identity + matrix @ total
            added = matrix @ added
        never_ends = added > 1e-3 * total
        return np.where(never_ends, np.inf, (total - identity / 2) * animals.step_length[:, None, None])

    return values
