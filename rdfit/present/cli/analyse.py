"""Commands that test and fit."""

import re
import shlex
from dataclasses import dataclass, replace
from functools import partial, wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

import rdfit
from rdfit.present.cli.data_options import DataOptions
from rdfit.present.cli.model_options import ModelOptions
from rdfit.present.cli.results import (
    Averaging,
    fit_document,
    print_ranking,
    require_page,
    require_table,
    test_document,
)
from rdfit.present.cli.shared import (
    Json,
    Keep,
    Overwrite,
    Tables,
    Workers,
    destination,
    interrupted,
    kept_columns,
    print_json,
    show,
)
from rdfit.support.errors import RdfitError
from rdfit.support.files import require_writable


@dataclass
class Fitting:
    c_hat: Annotated[float, Option(help="Overdispersion, for QAICc and wider intervals.")] = 1.0
    starts: Annotated[int | None, Option(help="Starts for each fit. By default a few, and more if needed.")] = None
    seed: Annotated[int, Option(help="For the starts and the bootstrap.")] = 0


@dataclass
class Selection:
    suggest: Annotated[bool, Option("--suggest", help="Fit the models that the diagnostics suggest.")] = False
    criterion: Annotated[str, Option(help="aicc, aic or bic.")] = "aicc"
    search: Annotated[bool, Option("--search", help="Fit only the plausible combinations of the options.")] = False
    within: Annotated[float | None, Option(help="For --search: keep the choices this near the best. By default 5.")] = (
        None
    )
    checkpoint: Annotated[Path | None, Option(help="For --search: a folder from which it resumes.")] = None

    def rank(self, data: Any, models: ModelOptions, fitting: Fitting, workers: Workers) -> Any:
        if self.search and self.suggest:
            raise RdfitError("A search takes its choices from the options, so it cannot be combined with --suggest.")
        if not self.search and (self.within is not None or self.checkpoint):
            raise RdfitError("--within and --checkpoint apply to --search.")
        if self.search:
            family = models.family(data)
            given: dict[str, Any] = {} if self.within is None else {"within": self.within}
            given["checkpoint"] = self.checkpoint
            work = partial(rdfit.search, family, **given, **family.usual_arguments(models.given(family)))
        else:
            work = partial(rdfit.compare, models.several(data, self.suggest))
        with workers.executor() as executor:
            return work(data, criterion=self.criterion, executor=executor, **vars(fitting))


def diagnose(
    source: DataOptions,
    closed: Annotated[bool, Option("--closed", help="The study is one closed period.")] = False,
    explain: Annotated[bool, Option("--explain", help="Fit the competing causes, and name the leading one.")] = False,
    permutations: Annotated[int, Option(min=0, help="For the tests of positive association, on few animals.")] = 0,
    json: Json = False,
) -> None:
    """Test the assumptions, and say what to fit."""
    found = rdfit.diagnose(source.load(), closed=closed, permutations=permutations)
    names = [model.name for model in found.suggested_models()]
    causes = found.explain() if explain else None
    if json:
        tests = {name: test_document(test) for name, test in found.tests.items()}
        facts: dict[str, Any] = {"findings": found.findings, "verdict": found.verdict, "c_hat": found.c_hat}
        if causes:
            facts["explanation"] = {name: getattr(causes, name) for name in ("cause", "rivals", "verdict", "table")}
        return print_json(facts | {"tests": tests, "suggested_models": names})
    show(*found._blocks(), *(causes._blocks() if causes else []))
    command = "rdfit select --suggest --model closed" if closed else "rdfit select --suggest"
    print(f"\n{command} fits {len(names)} models that allow for this.")


def fit(
    source: DataOptions,
    models: ModelOptions,
    fitting: Fitting,
    workers: Workers,
    profile: Annotated[list[str] | None, Option(help="Add profile intervals for this parameter.")] = None,
    total: Annotated[bool, Option("--total", help="Add the abundance of all the groups together.")] = False,
    bootstrap: Annotated[int, Option(min=0, help="Add this many parametric bootstrap refits.")] = 0,
    median_c_hat: Annotated[bool, Option("--median-c-hat", help="Add MARK's median c-hat.")] = False,
    variance_components: Annotated[
        list[str] | None, Option(help="Add this rate's process variance: phi, or 'phi ~ Time'.")
    ] = None,
    checkpoint: Annotated[Path | None, Option(help="A folder from which the bootstrap resumes.")] = None,
    save: Annotated[Path | None, Option(help="Save the fit as JSON, for rdfit.load.")] = None,
    keep: Keep = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Fit one model, and print its estimates."""
    if not bootstrap and (checkpoint or (workers != Workers() and not median_c_hat)):
        raise RdfitError("--checkpoint, --jobs and --scheduler apply to --bootstrap; one fit already uses every core.")
    if save:
        require_writable(save, overwrite)
    data = source.load()
    kept = kept_columns(keep, save, data)
    result = models.one(data).fit(data, starts=fitting.starts, seed=fitting.seed).with_c_hat(fitting.c_hat)
    if save:
        result.save(save, keep=kept, overwrite=overwrite)
    totals = {"total_abundance": result.abundance(total=True)} if total else {}
    profiles = {name: result.profile(name) for name in profile or []}
    asked = [text.partition("~") for text in variance_components or []]
    components = {name.strip(): result.variance_components(name.strip(), f"~{mean or 1}") for name, _, mean in asked}
    with workers.executor() as executor:
        draws = (
            result.bootstrap(bootstrap, seed=fitting.seed, executor=executor, checkpoint=checkpoint)
            if bootstrap
            else None
        )
        median = (
            result.median_c_hat(seed=fitting.seed, executor=executor)
            if median_c_hat and not interrupted.is_set()
            else None
        )
    if json:
        document = fit_document(result) | ({"profiles": profiles} if profiles else {})
        document["estimates"] |= totals
        if components:
            parts = ("variance", "lower", "upper", "effective_parameters", "coefficients", "shrunk", "notes")
            document["variance_components"] = {n: {p: getattr(own, p) for p in parts} for n, own in components.items()}
        if draws:
            facts = {name: getattr(draws, name) for name in ("n", "n_failed", "p_value", "c_hat", "coefficients")}
            document["bootstrap"] = facts | {
                "estimates": {name: draws.estimates(name) for name in document["estimates"]}
            }
        return print_json(
            document | ({"median_c_hat": {"estimate": median.estimate, "se": median.se}} if median else {})
        )
    extra = [block for name, table in profiles.items() for block in (f"{name}: profile limits", table)]
    show(
        *result.summary().blocks,
        *(block for titled in totals.items() for block in titled),
        *extra,
        *(block for part in (*components.values(), draws, median) if part for block in part._blocks()),
    )


def select(
    source: DataOptions,
    models: ModelOptions,
    selection: Selection,
    fitting: Fitting,
    workers: Workers,
    averaging: Averaging,
    output: Tables = None,
    save: Annotated[Path | None, Option(help="Save every fit as JSON, for rdfit open and rdfit.load.")] = None,
    keep: Keep = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Fit several models and rank them. Repeat an option to try each value: --phi '~1' --phi '~time'.

    Options that are left out take the family's default set; for a robust design, the ten models of Kendall et al.
    """
    require_table(output, overwrite)
    if save:
        require_writable(save, overwrite)
    data = source.load()
    kept = kept_columns(keep, save, data)
    ranking = selection.rank(data, models, fitting, workers)
    if save:
        ranking.save(destination(save), keep=kept, overwrite=overwrite)
    print_ranking(ranking, averaging, output, overwrite, json)


@wraps(select, assigned=())
def search(selection: Selection, **options: Any) -> None:
    """Rank only the plausible combinations of many formulas. It is short for select --search."""
    select(selection=replace(selection, search=True), **options)


def report(
    context: Context,
    source: DataOptions,
    models: ModelOptions,
    selection: Selection,
    fitting: Fitting,
    workers: Workers,
    output: Annotated[Path, Option("--output", "-o", help="The HTML file.")] = Path("report.html"),
    title: Annotated[str | None, Option(help="The page's heading.")] = None,
    explain: Annotated[bool, Option(help="Fit the competing causes of what the tests find.")] = True,
    overwrite: Overwrite = False,
) -> None:
    """Diagnose, rank the models as select does, and write one self-contained HTML page."""
    require_page(output, overwrite)
    ranking = selection.rank(source.load(), models, fitting, workers)
    others = [Path(path) for path in (output, selection.checkpoint, models.mask) if path]
    command = _as_shown(context.obj, [*source.paths(), *others])
    output = destination(output)
    explain = explain and not interrupted.is_set()
    rdfit.write_report(ranking, output, title=title, command=command, explain=explain, overwrite=overwrite)
    print(f"Wrote {output}.")


def _as_shown(arguments: list[str], files: list[Path]) -> str:
    """The command for a page that will be passed on: without folders, ids or addresses."""
    from rdfit.data.shared_recipes import is_general_condition

    shown = ["rdfit"]
    for argument in arguments:
        flag, value = re.fullmatch(r"(--[\w-]+=|-o(?=.))?(.*)", argument, re.DOTALL).groups("")  # type: ignore[union-attr]
        option = flag.removesuffix("=") or shown[-1]
        has_ids = option == "--drop-ids" or (option == "--aliases" and "=" in value)
        if has_ids or option == "--scheduler" or (option == "--where" and not is_general_condition(value)):
            value = "..."
        shown.append(flag + (Path(value).name if Path(value) in files else value))
    return shlex.join(shown)
