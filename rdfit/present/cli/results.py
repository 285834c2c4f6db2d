"""Printing and writing fits, rankings and tests."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import rdfit
from rdfit.declare.documents import to_document
from rdfit.present.cli.shared import destination, print_json, show
from rdfit.support.errors import RdfitError, require_choice
from rdfit.support.files import require_writable


@dataclass
class Averaging:
    average: Annotated[
        list[str] | None,
        Option(help="Average this parameter over the models; or total_abundance, coefficients, importance or all."),
    ] = None
    interval: Annotated[str | None, Option(help="For --average: wald or tail-area.")] = None

    def __post_init__(self) -> None:
        if self.interval and not self.average:
            raise RdfitError("--interval applies to --average.")
        require_choice("interval", self.interval or "wald", ("wald", "tail-area"))

    def tables(self, ranking: Any) -> dict[str, Any]:
        everything = [*ranking._averaged, *([] if ranking._stages else ["importance"]), "coefficients"]
        names = dict.fromkeys(own for name in self.average or [] for own in (everything if name == "all" else [name]))
        return {name: self._table(ranking, name) for name in names}

    def _table(self, ranking: Any, name: str) -> Any:
        if name in ("coefficients", "importance"):
            return ranking.coefficients if name == "coefficients" else ranking.importance()
        return ranking.average(name, distinct=True, interval=self.interval or "wald")


def fit_document(fit: Any) -> dict[str, Any]:
    facts = (
        "name",
        "loglik",
        "n_params",
        "n_eff",
        "aic",
        "aicc",
        "bic",
        "c_hat",
        "converged",
        "warnings",
        "coefficients",
        "deviance",
    )
    estimates = {name: fit.estimates(name) for name in fit._solution.reported}
    return {name: getattr(fit, name) for name in facts} | {"model": to_document(fit.model), "estimates": estimates}


def test_document(test: Any) -> dict[str, Any]:
    facts = {
        name: getattr(test, name) for name in ("name", "applicable", "reason", "statistic", "df", "p_value", "signed")
    }
    return facts | {"components": {name: test_document(test[name]) for name in test}}


def print_ranking(ranking: Any, averaging: Averaging, output: Path | None, overwrite: bool, json: bool) -> None:
    averages = averaging.tables(ranking)
    titled = {name if name == "importance" else f"{name}, averaged": table for name, table in averages.items()}
    if output:
        several = titled and output.suffix.lower() != ".csv"
        rdfit.export({"Ranking": ranking} | titled if several else ranking, destination(output), overwrite=overwrite)
    if json:
        document = {"ranking": ranking.table, "failures": ranking.failures, "best": fit_document(ranking.best)}
        return print_json(document | ({"averages": averages} if averages else {}))
    best = ["The best model (rdfit fit prints its estimates):", *ranking.best._blocks()]
    show(*ranking._blocks(), *best, *(block for pair in titled.items() for block in pair))


def print_fit(fit: Any, output: Path | None, overwrite: bool, json: bool) -> None:
    if output:
        tables = {fit.model._title(name): fit.estimates(name, distinct=True) for name in fit._solution.reported}
        rdfit.export(tables | {"Coefficients": fit.coefficients}, output, overwrite=overwrite)
    return print_json(fit_document(fit)) if json else show(*fit.summary().blocks)


def require_page(output: Path, overwrite: bool) -> None:
    if output.suffix.lower() not in (".html", ".htm"):
        raise RdfitError(f"The report is a web page, so {output} must end in .html.")
    require_writable(output, overwrite)


def require_table(output: Path | None, overwrite: bool) -> None:
    if output:
        from rdfit.support.export import table_format

        table_format(require_writable(output, overwrite))
