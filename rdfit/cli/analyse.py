"""Commands that test and fit."""

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

import rdfit
from rdfit.cli.data_options import DataOptions
from rdfit.cli.model_options import ModelOptions
from rdfit.cli.shared import Json, Overwrite, Workers, print_json, show
from rdfit.declaration.documents import to_document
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
    criterion: Annotated[str, Option(help="aicc or aic.")] = "aicc"

    def rank(self, data: Any, models: ModelOptions, fitting: Fitting, workers: Workers) -> Any:
        chosen = models.several(data, self.suggest)
        with workers.executor() as executor:
            return rdfit.compare(chosen, data, criterion=self.criterion, executor=executor, **vars(fitting))


def fit_document(fit: Any) -> dict[str, Any]:
    facts = ("name", "loglik", "n_params", "n_eff", "aic", "aicc", "c_hat", "converged", "warnings", "coefficients")
    estimates = {name: fit.estimates(name) for name in fit._solution.reported}
    return {name: getattr(fit, name) for name in facts} | {"model": to_document(fit.model), "estimates": estimates}


def test_document(test: Any) -> dict[str, Any]:
    facts = {
        name: getattr(test, name) for name in ("name", "applicable", "reason", "statistic", "df", "p_value", "signed")
    }
    return facts | {"components": {name: test_document(test[name]) for name in test}}


def diagnose(
    source: DataOptions,
    closed: Annotated[bool, Option("--closed", help="The study is one closed period.")] = False,
    json: Json = False,
) -> None:
    """Test the assumptions, and say what to fit."""
    found = rdfit.diagnose(source.load(), closed=closed)
    names = [model.name for model in found.suggested_models()]
    if json:
        tests = {name: test_document(test) for name, test in found.tests.items()}
        facts = {"findings": found.findings, "verdict": found.verdict, "c_hat": found.c_hat}
        return print_json(facts | {"tests": tests, "suggested_models": names})
    print(found)
    print(f"\nrdfit select --suggest{' --model closed' * closed} fits {len(names)} models that allow for this.")


def fit(
    source: DataOptions,
    models: ModelOptions,
    fitting: Fitting,
    workers: Workers,
    profile: Annotated[list[str] | None, Option(help="Add profile intervals for this parameter.")] = None,
    bootstrap: Annotated[int, Option(min=0, help="Add this many parametric bootstrap refits.")] = 0,
    checkpoint: Annotated[Path | None, Option(help="A folder from which the bootstrap resumes.")] = None,
    save: Annotated[Path | None, Option(help="Save the fit as JSON, for rdfit.load.")] = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Fit one model, and print its estimates."""
    if not bootstrap and (checkpoint or workers != Workers()):
        raise RdfitError("--checkpoint, --jobs and --scheduler apply to --bootstrap; one fit already uses every core.")
    if save:
        require_writable(save, overwrite)
    data = source.load()
    result = models.one(data).fit(data, starts=fitting.starts, seed=fitting.seed).with_c_hat(fitting.c_hat)
    if save:
        result.save(save, overwrite=overwrite)
    profiles = {name: result.profile(name) for name in profile or []}
    with workers.executor() as executor:
        draws = (
            result.bootstrap(bootstrap, seed=fitting.seed, executor=executor, checkpoint=checkpoint)
            if bootstrap
            else None
        )
    if json:
        document = fit_document(result) | ({"profiles": profiles} if profiles else {})
        if draws:
            facts = {name: getattr(draws, name) for name in ("n", "n_failed", "p_value", "c_hat")}
            document["bootstrap"] = facts | {
                "estimates": {name: draws.estimates(name) for name in document["estimates"]}
            }
        return print_json(document)
    extra = [block for name, table in profiles.items() for block in (f"{name}: profile limits", table)]
    show(*result.summary().blocks, *extra, *(draws._blocks() if draws else []))


def select(
    source: DataOptions,
    models: ModelOptions,
    selection: Selection,
    fitting: Fitting,
    workers: Workers,
    output: Annotated[
        Path | None, Option("--output", "-o", help="Write the ranking: .csv, .xlsx, .md or .tex.")
    ] = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Fit several models and rank them. Repeat an option to try each value: --phi '~1' --phi '~time'.

    Options that are left out take the family's default set; for a robust design, the ten models of Kendall et al.
    """
    require_table(output, overwrite)
    ranking = selection.rank(source.load(), models, fitting, workers)
    if output:
        rdfit.export(ranking, output, overwrite=overwrite)
    if json:
        return print_json({"ranking": ranking.table, "failures": ranking.failures, "best": fit_document(ranking.best)})
    show(*ranking._blocks(), "The best model (rdfit fit prints its estimates):", *ranking.best._blocks())


def require_table(output: Path | None, overwrite: bool) -> None:
    if output:
        from rdfit.support.export import table_format

        table_format(require_writable(output, overwrite))


def report(
    context: Context,
    source: DataOptions,
    models: ModelOptions,
    selection: Selection,
    fitting: Fitting,
    workers: Workers,
    output: Annotated[Path, Option("--output", "-o", help="The HTML file.")] = Path("report.html"),
    title: Annotated[str | None, Option(help="The page's heading.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Diagnose, rank the models as select does, and write one self-contained HTML page."""
    if output.suffix.lower() not in (".html", ".htm"):
        raise RdfitError(f"The report is a web page, so {output} must end in .html.")
    require_writable(output, overwrite)
    ranking = selection.rank(source.load(), models, fitting, workers)
    rdfit.write_report(ranking, output, title=title, command=shlex.join(["rdfit", *context.obj]), overwrite=overwrite)
    print(f"Wrote {output}.")
