"""A declaration's axes, channels and rates, given the states in some data."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any

from rdfit.data.histories import CAUGHT, FOUND_DEAD, RESIGHTED, in_state
from rdfit.data.limits import MAX_STATES
from rdfit.declare import expressions
from rdfit.declare.axes import Axis, Channel, Recorded
from rdfit.declare.expressions import RATE, Expression
from rdfit.declare.members import Members
from rdfit.declare.rates import CAPTURE, FIRST, INTERVAL, Rate, Shares
from rdfit.declare.structure import Form, Levels
from rdfit.support.errors import ModelError, listing, require_choice, unknown

TO = "to"  # the column of a move's destination
STAND_INS = ("a", "b")  # the recorded states of a model that has met no data


class Setup:
    """`model` is a copy in which each axis is its levels and each channel gives events, for the methods to run on."""

    def __init__(self, model: Any, members: Members, recorded: tuple[str, ...] | None) -> None:
        self.members = members
        self.has_data = recorded is not None
        self.recorded = recorded or ()
        if recorded is None and any(axis.from_data for axis in members.axes.values()):
            self.recorded = STAND_INS
        self.is_unlabelled = recorded == ()  # the data record no states, and an axis says what stands for them
        if self.is_unlabelled:
            self.recorded = tuple({axis.otherwise: None for axis in members.axes.values() if axis.otherwise})
        self.levels = {name: self._levels(axis, model) for name, axis in members.axes.items()}
        self.fields = self._fields_by_label()
        has_labels = self.fields and not self.is_unlabelled
        self.labels = tuple(dict.fromkeys([*self.recorded, *self.fields])) if has_labels else ()
        self.model = object.__new__(type(model))
        events = {name: self._event if own.over == CAPTURE else _report(own) for name, own in members.channels.items()}
        vars(self.model).update(vars(model) | self.levels | events)
        self.forms = {name: self._form(name, rate) for name, rate in members.rates.items()}

    def _levels(self, axis: Axis, model: Any) -> tuple[Any, ...]:
        own = tuple(axis.levels(model) if callable(axis.levels) else axis.levels)
        first = () if axis.at_first is None else (axis.at_first,)
        if axis.from_data and not self.has_data:
            own = tuple(level for level in own if level not in STAND_INS)
        in_data = [level for level in (*first, *own) if axis.from_data and level in self.recorded]
        if in_data:
            raise ModelError(f"The state {listing(in_data)} is in the data, so it cannot be added. Give a new label.")
        levels = (*self.recorded, *own) if axis.from_data else own
        if axis.from_data and len(levels) > MAX_STATES:
            raise ModelError(f"The model has {len(levels)} states; the limit is {MAX_STATES}.")
        if not levels or len(set(map(str, levels))) < len(levels):
            raise ModelError(f"the axis {axis.name} needs levels that all differ.")
        return *first, *levels

    @property
    def capture_channel(self) -> Channel | None:
        looks = [own for own in self.members.channels.values() if own.over == CAPTURE]
        if len(looks) > 1:
            raise ModelError("a history has one code for each occasion, so there is one channel over captures.")
        return looks[0] if looks else None

    def _fields_by_label(self) -> dict[str, tuple[Any, ...]]:
        """The levels that each label of a capture stands for."""
        channel = self.capture_channel
        if channel is None or not channel.fields:
            if any(axis.from_data for axis in self.members.axes.values()):
                raise ModelError("an axis from the data needs a Channel that records it.")
            return {}
        fields = [own.recorded if isinstance(own, Axis) and own.from_data else own for own in channel.fields]
        return {" ".join(map(str, levels)): levels for levels in product(*map(self._levels_of, fields))}

    def _event(self, *levels: Any) -> int:
        if not levels or self.is_unlabelled:
            return CAUGHT
        label = " ".join(map(str, levels))
        require_choice("label of a capture", label, self.fields)
        return in_state(self.labels.index(label))

    def _levels_of(self, source: Axis | Recorded | Sequence[Any]) -> tuple[Any, ...]:
        if not isinstance(source, Axis | Recorded):
            return tuple(source)
        require_choice("axis", source.name, self.levels)
        is_part = isinstance(source, Recorded) and self.members.axes[source.name].from_data
        return self.recorded if is_part else self.levels[source.name]

    def _form(self, name: str, rate: Rate) -> Form:
        sources = rate.by if isinstance(rate.by, list | tuple | Mapping) else [rate.by]
        sources = sources if isinstance(sources, Mapping) else {axis.name: axis for axis in sources}
        by = {column: self._levels_of(source) for column, source in sources.items()}
        references: tuple[int, ...] = ()
        if isinstance(rate, Shares):
            references = self._references(rate, by)
            by[TO if rate.among.name in by else rate.among.name] = self._levels_of(rate.among)
        cells = [dict(zip(by, levels, strict=True)) for levels in product(*by.values())]
        return Form(
            name,
            rate.over,
            per_unit_time=rate.per_unit_time,
            per_step=rate.per_step,
            last=bool(rate.last(self.model) if callable(rate.last) else rate.last),
            skips_first=rate.skips_first,
            by=tuple(by.items()),
            columns=_further_columns(rate, cells),
            references=references,
            source=rate.among.name if isinstance(rate, Shares) and TO in by else "",
            when_new=self._when_new(rate, cells),
        )

    def _references(self, rate: Shares, by: Mapping[str, tuple[Any, ...]]) -> tuple[int, ...]:
        column = rate.among.name
        levels = self._levels_of(rate.among)
        sets = [dict(zip(by, own, strict=True)) for own in product(*by.values())]
        if column not in by:
            return (len(levels) - 1,) * len(sets)
        chosen = (rate.reference(self.model) if rate.reference and self.has_data else None) or {}
        for state in (*chosen, *chosen.values()):
            require_choice("state in reference", state, levels)
        return tuple(levels.index(chosen.get(own[column], own[column])) for own in sets)

    def _when_new(self, rate: Rate, cells: list[dict[str, Any]]) -> tuple[bool, ...]:
        firsts = {name: axis.at_first for name, axis in self.members.axes.items() if axis.at_first is not None}
        are_new = tuple(any(name in cell and cell[name] == level for name, level in firsts.items()) for cell in cells)
        return are_new if any(are_new) and rate.over == INTERVAL else ()


def _report(channel: Channel) -> Callable[[], int]:
    return lambda: RESIGHTED if channel.alive else FOUND_DEAD


def _further_columns(rate: Rate, cells: list[dict[str, Any]]) -> Levels:
    def level(column: Any, cell: dict[str, Any]) -> Any:
        value = column(**cell) if callable(column) else column
        return int(value) if isinstance(value, bool) else value

    columns = rate.columns or {}
    return tuple((name, tuple(level(column, cell) for cell in cells)) for name, column in columns.items())


class StandIns:
    """What a model's methods get as `rates`.

    It has each declared rate by name; with `by`, as a dictionary by level. Unless a rate has the name, it also has:

    - `interval`: the length of the step
    - `was_sampled`, `sampled`: 1 if anyone looked for the animal in the period before, or after, the interval
    - `flag(column)`: the animal's value in a column of 0 and 1
    - `first`: in the step at the start, the label that is given
    """

    def __init__(self, forms: dict[str, Form], first: str | None = None) -> None:
        def flag(column: str) -> Expression:
            name = f"flag {column}"
            forms[name] = Form(name, FIRST, flag=column)
            return Expression(RATE, (name,))

        vars(self).update({kind: Expression(kind) for kind in expressions.OF_THE_STUDY}, flag=flag, first=first)
        vars(self).update({name: _leaves(form) for name, form in forms.items()})

    def __getattr__(self, name: str) -> Any:
        raise ModelError(unknown("rate", name, vars(self)))


def _leaves(form: Form) -> Any:
    if not form.by:
        return Expression(RATE, (form.name,))
    keys = product(*dict(form.by).values()) if len(form.by) > 1 else form.by[0][1]
    return {key: Expression(RATE, (form.name, position)) for position, key in enumerate(keys)}
