"""Commands that look at data, or rewrite them."""

import io
import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import rdfit
from rdfit.data.contents import contents
from rdfit.data.description import named_tables
from rdfit.present.cli.data_options import DataOptions
from rdfit.present.cli.shared import Json, Overwrite, print_json, show
from rdfit.support.errors import RdfitError, unknown
from rdfit.support.files import write_whole

PICTURES = (".png", ".pdf", ".svg")


def init(
    source: DataOptions,
    output: Annotated[Path, Option("--output", "-o", help="The study file.")] = Path("study.toml"),
    overwrite: Overwrite = False,
) -> None:
    """Draft a study file, with the evidence for each choice and every open question. Any command then takes it."""
    questions = source.draft(output, overwrite)
    show(*(f"{number}. {question.place}: {question.text}" for number, question in enumerate(questions, 1)))
    task = f"Answer its {len(questions)} question{'s' * (len(questions) > 1)}, and then" if questions else "Now"
    print(f"Wrote {output}. {task} see what it reads as: rdfit describe {shlex.quote(str(output))}")


def describe(
    source: DataOptions,
    json: Json = False,
    plot: Annotated[Path | None, Option(help="Draw the sampling into a .png, .pdf or .svg file.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Show what was read: where each row went, the captures by occasion, and the m-array."""
    data = source.load()
    if plot:
        _draw_sampling(data, plot, overwrite)
    if not json:
        return print(data.describe())
    facts = ("n_animals", "n_captures", "n_occasions", "secondary", "intervals", "period_labels", "groups", "notes")
    print_json(
        {name: getattr(data, name) for name in (*facts, "steps", "coding", "states")} | named_tables(contents(data))
    )


def _draw_sampling(data: Any, path: Path, overwrite: bool) -> None:
    from matplotlib.figure import Figure

    if path.suffix.lower() not in PICTURES:
        raise RdfitError(unknown("format for a figure", path.suffix, PICTURES))
    if not isinstance(data, rdfit.Encounters):
        raise RdfitError("--plot needs whole capture histories, and these data are a summary.")
    figure, image = Figure(figsize=(8.0, 3.0), layout="constrained"), io.BytesIO()
    figure.set_figheight(1.7 + 0.26 * len(data.plot_sampling(ax=figure.subplots()).get_yticks()))
    figure.savefig(image, format=path.suffix[1:].lower(), dpi=150)
    write_whole(path, image.getvalue(), overwrite=overwrite)


def convert(
    source: DataOptions,
    output: Annotated[Path, Option("--output", "-o", help="A .csv file, or .inp for MARK.")],
    overwrite: Overwrite = False,
) -> None:
    """Write the histories as CSV, or as .inp for checking in MARK."""
    write_data(source.load(), output, overwrite)


def write_data(data: "rdfit.Encounters", output: Path, overwrite: bool) -> None:
    rdfit.write(data, output, overwrite=overwrite)
    print(f"Wrote {data.n_animals:,.0f} animals to {output}.")
