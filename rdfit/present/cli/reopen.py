"""The command that shows a saved fit or ranking."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import rdfit
from rdfit.present.cli.results import (
    Averaging,
    print_fit,
    print_ranking,
    require_page,
    require_table,
)
from rdfit.present.cli.shared import Json, Overwrite, Tables
from rdfit.support.errors import RdfitError


def open_saved(
    file: Annotated[Path, Argument(help="What fit --save or select --save wrote.")],
    averaging: Averaging,
    rank: Annotated[int | None, Option(min=1, help="Of a ranking, the one model to show, counted from 1.")] = None,
    c_hat: Annotated[float | None, Option(help="Overdispersion, in place of the saved one.")] = None,
    output: Tables = None,
    report: Annotated[Path | None, Option(help="Write the HTML report.")] = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Show a saved fit or ranking, without refitting it."""
    require_table(output, overwrite)
    if report:
        require_page(report, overwrite)
    saved = _at_c_hat(rdfit.load(file), c_hat)
    if rank is not None:
        if isinstance(saved, rdfit.Fit) or rank > len(saved):
            raise RdfitError(f"{file.name} has no ranking with a model number {rank}.")
        saved = saved[rank - 1]
    if isinstance(saved, rdfit.Ranking):
        print_ranking(saved, averaging, output, overwrite, json)
    elif averaging.average:
        raise RdfitError("--average applies to a whole ranking, not to one fit.")
    else:
        print_fit(saved, output, overwrite, json)
    if report:
        rdfit.write_report(saved, report, overwrite=overwrite)


def _at_c_hat(saved: Any, c_hat: float | None) -> Any:
    if c_hat is None:
        return saved
    if isinstance(saved, rdfit.Fit):
        return saved.with_c_hat(c_hat)
    fits = {name: fit.with_c_hat(c_hat) for name, fit in saved._every.items()}
    return rdfit.Ranking(fits, saved.failures, saved._criterion, saved._stages)
