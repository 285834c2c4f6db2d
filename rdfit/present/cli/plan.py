"""Commands for a study that has not been run."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import rdfit
from rdfit.present.cli.files import write_data
from rdfit.present.cli.results import require_table
from rdfit.present.cli.shared import (
    Json,
    Overwrite,
    Steps,
    Tables,
    Workers,
    destination,
    labelled_grid,
    numbers,
    print_json,
    show,
    state_codes,
)
from rdfit.support.errors import RdfitError, require_choice

Text = str | None
LR_TESTS = {"random-emigration": ("none", "random"), "markovian-emigration": ("random", "markovian")}


@dataclass
class Rates:
    phi: Annotated[Text, Option(help="True survival: one number, or a list by time or (with --pi) by class.")] = None
    p: Annotated[Text, Option("--p", help="True capture on one occasion.")] = None
    gamma: Annotated[Text, Option(help="True temporary emigration.")] = None
    gamma_prime: Annotated[Text, Option(help="True probability of staying away.")] = None
    pi: Annotated[Text, Option(help="The share of the first class, or of each.")] = None
    p_beta: Annotated[Text, Option(help="a,b of a beta distribution of p among animals.")] = None
    p_recapture: Annotated[Text, Option(help="Capture once caught in the same period.")] = None
    p_after_capture: Annotated[Text, Option(help="Capture just after a capture.")] = None
    p_marked: Annotated[Text, Option(help="Capture once caught in an earlier period.")] = None
    transients: Annotated[Text, Option(help="The share of transients.")] = None
    losses: Annotated[Text, Option(help="The probability of a loss on capture.")] = None
    initial: Annotated[Text, Option(help="With --psi, the states' shares of new animals.")] = None
    delta: Annotated[Text, Option(help="With --psi, the chance that a state is ascertained.")] = None
    memory: Annotated[Text, Option(help="With --psi, the chance of going back to the state before.")] = None
    movement: Annotated[list[str] | None, Option(help="A share present on only some occasions: 1100=0.3.")] = None
    classes_redrawn: Annotated[bool, Option("--classes-redrawn", help="Draw classes afresh each period.")] = False
    psi: Annotated[Text, Option(help="Movement among states, a row for each: '0.7,0.3;0.2,0.8'.")] = None
    states: Annotated[Text, Option(help="With --psi, the states' labels: north,south.")] = None

    def given(self) -> dict[str, Any]:
        lists = {f.name: numbers(f"--{f.name.replace('_', '-')}", getattr(self, f.name)) for f in fields(self)[:-4]}
        rates = {name: values[0] if len(values) == 1 else values for name, values in lists.items() if values}
        if self.movement:
            pairs = [item.partition("=") for item in self.movement]
            rates["movement"] = {pattern: sum(numbers("--movement", share) or []) for pattern, _, share in pairs}
        rates |= {"psi": [numbers("--psi", row) for row in self.psi.split(";")]} if self.psi else {}
        rates |= {"states": state_codes(self.states)} if self.states else {}
        return rates | ({"classes_persist": False} if self.classes_redrawn else {})


@dataclass
class Traps:
    traps: Annotated[
        list[str] | None,
        Option(help="A spatial study's grid, by its last label and spacing: J10@15. power takes several."),
    ] = None
    detector: Annotated[Text, Option(help="With --traps: multi, single, proximity or count.")] = None
    density: Annotated[float | None, Option(help="With --traps: true animals per hectare.")] = None
    g0: Annotated[float | None, Option("--g0", help="With --traps: true detection at an animal's centre.")] = None
    scale: Annotated[float | None, Option(help="With --traps: the true scale, in metres.")] = None
    recruitment: Annotated[float | None, Option(help="With --traps and --phi: true recruitment.")] = None
    detection: Annotated[Text, Option(help="With --traps: the detection function.")] = None

    def layouts(self) -> list[dict[str, Any]]:
        """The arguments of a `Study` for each grid. Without any, there is one study, which is not spatial."""
        if not self.traps and self != Traps(self.traps):
            raise RdfitError("--detector, --density, --g0, --scale, --recruitment and --detection go with --traps.")
        grids = [labelled_grid(text) for text in self.traps or []]
        if any(grid is None for grid in grids):
            raise RdfitError("--traps takes a grid's last label and its spacing in metres, such as J10@15.")
        return [{"traps": grid, "detector": self.detector} for grid in grids] or [{}]

    def given(self) -> dict[str, Any]:
        return {own.name: getattr(self, own.name) for own in fields(self)[2:] if getattr(self, own.name) is not None}


@dataclass
class Calendars:
    sampled: Annotated[
        list[str] | None, Option(help="Occasions sampled: 111...111. Or repeat it for each site: north=111...111.")
    ] = None
    intervals: Annotated[
        list[str] | None, Option(help="Times between primary periods: 1,2. Or repeat it for each site: north=1,2.")
    ] = None
    steps: Steps = None

    def given(self) -> dict[str, Any]:
        """The arguments of a `Study`."""
        found = {
            "sampled": _by_site("--sampled", self.sampled, str),
            "intervals": _by_site("--intervals", self.intervals, partial(numbers, "--intervals")),
        }
        sites = [list(own) for own in found.values() if isinstance(own, dict)]
        if len(set(map(frozenset, sites))) > 1:
            raise RdfitError("--sampled and --intervals must name the same sites.")
        return found | {"groups": {"site": sites[0]} if sites else None, "steps": self.steps}


def _by_site(option: str, items: list[str] | None, parse: Callable[[str], Any]) -> Any:
    if not items:
        return None
    texts = {site: text for site, _, text in (item.rpartition("=") for item in items)}
    if len(texts) < len(items) or ("" in texts and len(texts) > 1):
        raise RdfitError(f"Give {option} once, or once for each site as SITE=VALUE.")
    return parse(texts[""]) if "" in texts else {site: parse(text) for site, text in texts.items()}


def simulate(
    rates: Rates,
    calendars: Calendars,
    traps: Traps,
    secondary: Annotated[str, Option(help="Occasions in each primary period: 3x5, or 1x10 for CJS.")],
    seed: Annotated[int, Option(help="Each seed gives its own data set.")],
    output: Annotated[Path | None, Option("--output", "-o", help="A .csv or .inp file; else CSV is printed.")] = None,
    population: Annotated[Text, Option(help="The size of the super-population.")] = None,
    releases: Annotated[Text, Option(help="New animals marked in each period.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Simulate capture histories or, with --traps, a list of captures."""
    layout, *others = traps.layouts()
    if others:
        raise RdfitError("--traps is given more than once. To compare grids, use rdfit power.")
    sizes = {"population": numbers("--population", population), "releases": numbers("--releases", releases)}
    given = {name: size[0] if len(size) == 1 else size for name, size in sizes.items() if size}
    study = rdfit.Study(secondary=numbers("--secondary", secondary), **given, **calendars.given(), **layout)
    data = rdfit.simulate(study, seed=seed, **rates.given(), **traps.given())
    if output and layout:
        return print(f"Wrote {rdfit.export(data.captures, output, overwrite=overwrite)}.")
    if output:
        return write_data(data, output, overwrite)
    from rdfit.support.export import to_csv

    print(to_csv(data.captures if layout else data.to_frame()), end="")


def power(
    rates: Rates,
    calendars: Calendars,
    traps: Traps,
    workers: Workers,
    periods: Annotated[str, Option(help="Numbers of primary periods to try: 4,6,8.")],
    nights: Annotated[str, Option(help="Numbers of occasions in a period to try.")] = "1",
    population: Annotated[Text, Option(help="Population sizes to try.")] = None,
    releases: Annotated[Text, Option(help="Numbers of new animals a period to try.")] = None,
    test: Annotated[
        Text, Option(help="random-emigration, markovian-emigration, a diagnostic (closure) or a component (3.SR).")
    ] = None,
    emigration: Annotated[Text, Option(help="Without --test: the emigration of the model that is fitted.")] = None,
    n: Annotated[int, Option("--n", "-n", help="Simulations for each design.")] = 200,
    alpha: Annotated[float, Option(help="The test's level.")] = 0.05,
    seed: Annotated[int, Option(help="For the simulations.")] = 0,
    checkpoint: Annotated[Path | None, Option(help="A folder from which the study resumes.")] = None,
    output: Tables = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Compare designs: the power of --test, or without it the large-sample bias and CV of constant rates."""
    from rdfit.diagnostics.result import COMPONENTS

    require_table(output, overwrite)
    texts = {"periods": periods, "nights": nights, "population": population, "releases": releases}
    sizes = {name: numbers(f"--{name}", text) for name, text in texts.items()}
    studies = [own for layout in traps.layouts() for own in rdfit.Study.grid(**sizes, **calendars.given(), **layout)]
    truth = rates.given() | traps.given()
    if test is None:
        table = rdfit.precision(studies, _constant_model(studies, truth, emigration), **truth)
    else:
        if emigration:
            raise RdfitError("--emigration applies only without --test.")
        require_choice("test", test, [*LR_TESTS, *rdfit.diagnostics.__all__, *COMPONENTS])
        chosen: Any = tuple(rdfit.RobustDesign(p="~1", emigration=kind) for kind in LR_TESTS.get(test, ())) or test
        with workers.executor() as executor:
            table = rdfit.power(
                studies, chosen, n=n, alpha=alpha, seed=seed, executor=executor, checkpoint=checkpoint, **truth
            )
    if output:
        rdfit.export(table, destination(output), overwrite=overwrite)
    if json:
        return print_json(table)
    show(
        f"Power of {test} at level {alpha:g}, from simulated data"
        if test
        else "Bias and CV in percent, from expected data",
        table,
    )


def _constant_model(studies: list[Any], truth: dict[str, Any], emigration: Text) -> Any:
    if studies[0].traps:
        if emigration:
            raise RdfitError("--emigration does not go with --traps.")
        family = rdfit.SpatialRobust if "phi" in truth else rdfit.Spatial
        return family(detection=truth.get("detection", "half-normal"))
    if "psi" in truth:
        if emigration:
            raise RdfitError("--emigration does not go with --psi. Give a state whose --p is 0.")
        return _multistate_model(studies[0], truth)
    if all(len(study.secondary) == 1 for study in studies):
        return rdfit.Closed()
    if all(max(study.secondary) == 1 for study in studies) and not emigration:
        return rdfit.CJS()
    true = "markovian" if "gamma_prime" in truth else "random" if "gamma" in truth else "none"
    return rdfit.RobustDesign(p="~1", emigration=emigration or true)


def _multistate_model(study: Any, rates: dict[str, Any]) -> Any:
    from rdfit.planning.simulation.multistate import make_state_truth

    truth = make_state_truth(study, rates)
    hidden = [label for state, label in enumerate(truth.labels) if state not in truth.observable]
    robust = max(study.secondary) > 1
    family = rdfit.MultistateRobust if robust else rdfit.Multievent if "delta" in rates else rdfit.Multistate
    return family(phi="~1" if hidden else "~state", unobservable=hidden)
