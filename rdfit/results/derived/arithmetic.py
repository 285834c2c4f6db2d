"""Arithmetic on rates, with a row for whatever their formulas tell apart. It is for one step."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from rdfit.declare import expressions
from rdfit.declare.expressions import COMPLEMENT, PER_UNIT, Expression
from rdfit.declare.quantities import Arithmetic
from rdfit.design.layout import BUILT_IN
from rdfit.fitting.quantity import Quantity
from rdfit.fitting.solved import Solved
from rdfit.results.derived.combined import of_rows
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError

Values = Callable[[dict[str, Array]], Array]  # from each rate's `[draw, row]`


def arithmetic(solution: Solved, name: str, derived: Arithmetic, expand: Any, newdata: Any) -> Quantity:
    """The intervals are on the scale of its link, unless an estimate lies outside the link's range."""
    trees = dict(derived.value) if derived.by else {None: derived.value}
    rates = _rates(solution, name, list(trees.values()), expand, newdata)
    parts = [_on_shared_rows(solution, tree, rates) for tree in trees.values()]
    tables = [labels for labels, _ in parts]
    for level, table in zip(trees, tables, strict=True) if derived.by else ():
        table.insert(0, derived.by, level)

    def function(theta: Array, _: Array) -> Array:
        values = {rate: quantity.values(theta) for rate, quantity in rates.items()}
        return np.hstack([np.broadcast_to(own(values), (len(theta), len(labels))) for labels, own in parts])

    with np.errstate(all="ignore"):
        estimates = function(solution.theta[None], np.zeros(0))
    is_inside = not (estimates < 0).any() and (derived.link == "log" or not (estimates > 1).any())
    link = derived.link if is_inside else "identity"
    return Quantity(name, pd.concat(tables, ignore_index=True), link, function=function)


def _rates(solution: Solved, name: str, trees: list[Expression], expand: Any, newdata: Any) -> dict[str, Quantity]:
    """Each rate in the arithmetic, with rows by all the columns that any of them uses."""
    design = solution.design
    forms = solution.problem.structure.form
    timeline = solution.design.timeline
    leaves = [leaf for tree in trees for leaf in tree.leaves()]
    for leaf in leaves:
        if leaf.kind != expressions.INTERVAL and (leaf.name not in design.layout or forms[leaf.name].flag):
            raise ModelError(f"{name} can use only the rates of the model and interval, not {leaf.name or leaf.kind}.")
    slots = [slot for slot in design.layout.slots if slot.name in {leaf.name for leaf in leaves}]
    is_scaled = any(not leaf.name or (forms[leaf.name].per_unit_time and leaf.kind != PER_UNIT) for leaf in leaves)
    by_interval = is_scaled and timeline.clock.has_unequal_steps
    columns = [*design.data.groups, "time"] if expand is True else list(expand or ())
    columns += [column for slot in slots for column in slot.parameter.names]
    of_time = [*timeline.period_covariates, *timeline.occasion_covariates]
    columns += ["time"] if by_interval or any(column in of_time for column in columns) else []
    columns += timeline.site_columns(columns, of_intervals=by_interval)
    if len({slot.nested for slot in slots}) > 1 and {"time", "Time"} & set(columns):
        raise ModelError(f"{name} mixes rates for which time is the occasion and the period. Use derive on the fit.")
    found = {}
    for slot in slots:
        lacks = {*BUILT_IN, *design.layout.own_columns} - set(slot.offers)
        wanted = [column for column in columns if column not in lacks]
        found[slot.name] = solution.rate(slot.name, [*wanted, *dict(slot.by)], newdata)
    return found


def _on_shared_rows(solution: Solved, tree: Expression, rates: dict[str, Quantity]) -> tuple[pd.DataFrame, Values]:
    forms = solution.problem.structure.form
    used = {(leaf.name, leaf.position) for leaf in tree.leaves()}
    places = [(rate, position) for rate in rates for position in range(forms[rate].size) if (rate, position) in used]
    table = pd.DataFrame(index=[0])
    for number, (rate, position) in enumerate(places):
        form = forms[rate]
        labels = rates[rate].labels.reset_index(names=f"_{number}")
        for column, level in form.levels_at(position).items():
            labels = labels[labels[column] == level]
        labels = labels.drop(columns=[name for name, _ in (*form.by, *form.columns)], errors="ignore")
        table = table.merge(labels, how="inner" if set(table) & set(labels) else "cross")
    rows = {place: table.pop(f"_{number}").to_numpy() for number, place in enumerate(places)}
    has_intervals = any(not leaf.name or forms[leaf.name].per_unit_time for leaf in tree.leaves())
    gaps = of_rows(solution, solution.design.timeline.clock.step_lengths, table) if has_intervals else 1.0

    def values(of_rates: dict[str, Array]) -> Array:
        def leaf(one: Expression) -> Any:
            if not one.name:
                return gaps
            value = of_rates[one.name][:, rows[one.name, one.position]]
            value = value**gaps if forms[one.name].per_unit_time and one.kind != PER_UNIT else value
            return 1 - value if one.kind == COMPLEMENT else value

        return tree.value(leaf)

    return table, values
