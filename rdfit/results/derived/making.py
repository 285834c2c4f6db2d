"""From the description of a derived quantity to its values."""

from typing import Any

import numpy as np

from rdfit.declare import quantities
from rdfit.declare.starts import Release
from rdfit.fitting.quantity import Quantity
from rdfit.fitting.solved import Solved
from rdfit.results.derived import catch, combined, entry, movement, totals
from rdfit.results.derived.arithmetic import arithmetic
from rdfit.results.derived.turnover import turnover
from rdfit.results.derived.visits import of_visits
from rdfit.support.errors import ModelError


def derived_quantity(solution: Solved, name: str, derived: quantities.Derived, expand: Any, newdata: Any) -> Quantity:
    _require_rate_per_unit(solution, name, getattr(derived, "survival", "") or getattr(derived, "rate", ""))
    match derived:
        case quantities.Unavailable(reason):
            raise ModelError(f"{name} {reason}")
        case quantities.Arithmetic():
            quantity = arithmetic(solution, name, derived, expand, newdata)
            return totals.explained_change(quantity, solution.data) if solution.design.layout.entry else quantity
        case quantities.Visits(what):
            return of_visits(solution, name, what, expand, newdata)
        case quantities.CaptureInPeriod() if solution.problem.structure.visits:
            return of_visits(solution, name, "capture", expand, newdata)
        case quantities.CaptureInPeriod():
            return catch.p_star(solution, name, expand, newdata)
        case quantities.Cumulative(rate):
            return combined.cumulative(solution, name, rate, expand, newdata)
        case quantities.OverALife(rate, length):
            return combined.over_a_life(solution, name, rate, length, expand, newdata)
        case quantities.Movement():
            return movement.of_movement(solution, name, derived, expand, newdata)
    if newdata is not None:
        raise ModelError(f"{name} belongs to a whole group, so it takes no newdata.")
    return _of_groups(solution, name, derived)


def _require_rate_per_unit(solution: Solved, name: str, rate: str) -> None:
    """Quantities raise survival to each step's length, which leaves any other rate as it is only if that is 1."""
    lengths = solution.design.timeline.clock.step_lengths
    if rate and not solution.problem.structure.form[rate].per_unit_time and not np.allclose(lengths[lengths > 0], 1):
        raise ModelError(f"{name} needs {rate} to have per_unit_time=True, as the steps are not all 1 long.")


def _of_groups(solution: Solved, name: str, derived: quantities.Derived) -> Quantity:
    """A row without animals to go by gets its reason."""
    structure = solution.problem.structure
    data = solution.data
    match derived:
        case quantities.Abundance():
            if not structure.homes:
                raise ModelError(f"{name} needs a model in which a capture shows the animal's state.")
            make = catch.abundance_from_recaptures if isinstance(structure.start, Release) else catch.abundance
            return totals.explained(make(solution, name), data)
        case quantities.ExpectedSize():
            return totals.explained(entry.expected_size(solution, name, derived), data)
        case quantities.Entry(what):
            quantity = entry.of_entry(solution, name, what)
            return totals.explained_change(quantity, data) if what == "recruits" else quantity
        case quantities.Turnover(what):
            explained = totals.explained if what == "size" else totals.explained_change
            return explained(turnover(solution, name, derived), data)
    raise ModelError(f"{name} is of no kind that rdfit can work out. Use Arithmetic, or derive on the fit.")
