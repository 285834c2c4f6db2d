"""What a family says about itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

TRAP_RESPONSE = "trap response"  # a cause that is named by its direction once it has been fitted
FAMILY = "the family"  # among a cause's changes, the key of another family to fit


@dataclass(frozen=True, kw_only=True)
class About:
    """What reports, warnings and the command line say of a family. Assign one to `about` in the class.

    Args:
        cited: What a methods paragraph calls the models, with the paper's author and year.
        references: The full reference of any paper that the report does not list by itself.
        advice: What to do when parameters are confounded.
        note: A sentence for every summary.
        usual: The arguments of `grid` that give the default set of models.
        leading: The rates that tables show first, if not those that are declared first.
        no_diagnostics: If the tests of recaptures do not apply to its data, what to do instead.
        commands: Its name for `--model`, and any other spellings.
        implied_by: The options that choose it in the shell, whatever the data.
        added: Arguments that came after its first checkpoints, which must still resume.
    """

    cited: str = ""
    references: tuple[str, ...] = ()
    advice: str = "Fit a simpler formula, or fix one of them."
    note: str = ""
    usual: Mapping[str, Any] = field(default_factory=dict)
    leading: tuple[str, ...] = ()
    no_diagnostics: str = ""
    commands: tuple[str, ...] = ()
    implied_by: tuple[str, ...] = ()
    added: tuple[str, ...] = ()


class Competing(NamedTuple):
    """The arguments of some plain models, simplest first; and for each cause, the changes that could stand for it."""

    plain: list[dict[str, Any]]
    causes: dict[str, list[dict[str, Any]]]
