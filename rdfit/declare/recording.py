"""All that a model declares for some data, as plain values. Its methods run only here."""

from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

from rdfit.data.schemes import SAMPLINGS
from rdfit.declare.checks import checked
from rdfit.declare.expressions import Expression, as_expression
from rdfit.declare.forms import Setup, StandIns
from rdfit.declare.members import Members
from rdfit.declare.plain import plain_tables
from rdfit.declare.quantities import Derived, Entry
from rdfit.declare.rates import Tie
from rdfit.declare.references import References
from rdfit.declare.sightings import with_twins
from rdfit.declare.starts import Conditional, Growth, Release, Start, SuperPopulation
from rdfit.declare.structure import Structure
from rdfit.declare.tracing import Tracer
from rdfit.support.errors import ModelError, require_choice


@dataclass(frozen=True)
class Recording:
    """Compiled code depends on the `structure` alone, so models that differ only in the rest share it."""

    structure: Structure
    shown: tuple[str, ...]  # each state's column in `states()`, or "" if it lasts to no occasion
    implied: tuple[tuple[str, str | float], ...]  # rates that equal another, or a number
    tie: Tie | None
    lifelong: bool  # whether an animal keeps its class
    derived: tuple[tuple[str, Derived], ...]
    checkpoint_text: str = field(default="", compare=False)
    latent: str = ""  # the column that is hidden between captures


def record(model: Any, members: Members, states: tuple[str, ...] | None, inherited_hold: bool) -> Recording:
    """Record a model for data with these `states`, or for any.

    If `inherited_hold` is false, the family's derived quantities are left out, as they may no longer be right.
    """
    name = type(model).__name__
    try:
        return _recorded(Setup(model, members, states), inherited_hold)
    except ModelError as error:
        raise ModelError(f"{name}: {error}") from None
    except (TypeError, ValueError, AttributeError, LookupError, StopIteration, ZeroDivisionError) as error:
        raise ModelError(
            f"{name}: each table or step must return a dictionary of probabilities, written with the rates, numbers, "
            f"+ - * / ** and rdfit's log and exp only ({type(error).__name__}: {error})."
        ) from error


def _recorded(setup: Setup, inherited_hold: bool) -> Recording:
    model = setup.model
    sampling = setup.members.named["sampling"]
    require_choice("sampling", sampling, SAMPLINGS)
    closed_periods = SAMPLINGS[sampling].closed_periods
    start = _start(setup, closed_periods)
    is_given = not isinstance(start, SuperPopulation | Growth) and bool(start.given) and not setup.is_unlabelled
    if is_given and not (setup.members.steps and setup.fields):
        raise ModelError("given= needs steps, and a channel with labels.")
    if setup.members.steps:
        tables = with_twins(Tracer(setup, is_given, looks_at_first=closed_periods or not is_given).tables())
    else:
        tables = plain_tables(setup, start, closed_periods)
    quantities = _quantities(setup, inherited_hold)
    structure = Structure(
        tuple(setup.forms.values()),
        tuple(tables.shown),
        tuple(tables.initial),
        tuple(map(tuple, tables.steps)),
        tuple(tables.emission),
        start,
        closed_periods,
        setup.labels,
        tuple(tables.visits),
    )
    structure = checked(structure, sampling)
    implied, tie = model.implied_rates(), model.tied_rates()
    references = References(setup.members.rates, structure)
    references.check_start()
    references.check_implied(implied)
    references.check_tie(tie)
    for name, quantity in quantities.items():
        references.check_quantity(name, quantity)
    return Recording(
        structure,
        tuple(tables.shown.values()),
        tuple((name, value if isinstance(value, str) else float(value)) for name, value in implied.items()),
        tie,
        bool(model.classes_last_for_life()),
        tuple(quantities.items()),
        tables.checkpoint_text,
        _latent(model),
    )


def _latent(model: Any) -> str:
    column = model.latent_covariate()
    if column is not None and not (isinstance(column, str) and column):
        raise ModelError(f"latent must name one column, such as 'mass'; got {column!r}.")
    return column or ""


def _start(setup: Setup, closed_periods: bool) -> Start:
    start = setup.members.named["start"] or (Conditional() if closed_periods else Release())
    start = start(setup.model, StandIns(setup.forms)) if callable(start) else start
    if not isinstance(start, Start):
        raise ModelError("start must be Release, Conditional, Census, SuperPopulation or Growth.")
    if isinstance(start, SuperPopulation):
        return SuperPopulation(start.shares.name) if isinstance(start.shares, Expression) else start
    if isinstance(start, Growth):
        growth = getattr(StandIns(setup.forms), start.growth) if isinstance(start.growth, str) else start.growth
        if not isinstance(growth, Expression | Real):
            raise ModelError("Growth takes the name of one rate, or arithmetic on the rates in a method `start`.")
        return Growth(as_expression(growth))
    return replace(start, given=(start.given is not None and start.given is not False) or None)


def _quantities(setup: Setup, inherited_hold: bool) -> dict[str, Derived]:
    rates = StandIns(setup.forms)
    found = dict(setup.model.derived_quantities(rates))
    if not inherited_hold:  # entry is the same whatever happens afterwards
        found = {name: own for name, own in found.items() if isinstance(own, Entry)}
    for name, method in setup.members.quantities.items():
        found[name] = method.described(method.function(setup.model, rates))
    return found
