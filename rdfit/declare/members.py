"""What the body of a model's class declares, with all that it inherits."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from rdfit.declare.axes import Axis, Channel
from rdfit.declare.quantities import DerivedMethod
from rdfit.declare.rates import Rate, Setting
from rdfit.declare.steps import Step

TABLES = ("initial", "transition", "emission")
NAMED = ("sampling", "start", "about", *TABLES)  # a rate may have any of these names too


@dataclass
class Members:
    rates: dict[str, Rate] = field(default_factory=dict)
    settings: dict[str, Setting] = field(default_factory=dict)
    axes: dict[str, Axis] = field(default_factory=dict)
    channels: dict[str, Channel] = field(default_factory=dict)
    steps: dict[str, Step] = field(default_factory=dict)
    quantities: dict[str, DerivedMethod] = field(default_factory=dict)
    named: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, model: type) -> "Members":
        members = cls()
        for base in reversed(model.__mro__):
            members._add(vars(base).get("_body", vars(base)))
        return members

    def _add(self, body: Mapping[str, Any]) -> None:
        """A name that is declared again keeps its place. None takes it out, and so do tables all the steps."""
        if any(callable(body.get(name)) for name in TABLES):
            self.steps.clear()
        kinds: dict[type, dict[str, Any]] = {
            Rate: self.rates,
            Setting: self.settings,
            Axis: self.axes,
            Channel: self.channels,
            Step: self.steps,
            DerivedMethod: self.quantities,
        }
        for name, value in body.items():
            home = next((own for kind, own in kinds.items() if isinstance(value, kind)), None)
            if home is not None:
                home[name] = value
            elif name in NAMED:
                self.named[name] = value
            elif value is None:
                for own in (self.axes, self.channels, self.steps, self.quantities):
                    own.pop(name, None)
            elif name in self.steps:  # replaced by a method without the decorator
                self.steps[name] = Step(self.steps[name].when, value)

    @property
    def model(self) -> tuple[Any, ...]:
        """The parts that the probabilities depend on."""
        named = {name: value for name, value in self.named.items() if name != "about"}
        return self.rates, self.axes, self.channels, self.steps, named
