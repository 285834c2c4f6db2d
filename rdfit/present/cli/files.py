"""Commands that look at data, or rewrite them."""

from pathlib import Path
from typing import Annotated

from typer import Option

import rdfit
from rdfit.data.contents import contents
from rdfit.data.description import named_tables
from rdfit.present.cli.data_options import DataOptions
from rdfit.present.cli.shared import Json, Overwrite, print_json


def describe(source: DataOptions, json: Json = False) -> None:
    """Show what was read: the captures by occasion, and the m-array."""
    data = source.load()
    if not json:
        return print(data.describe())
    facts = ("n_animals", "n_captures", "n_occasions", "secondary", "intervals", "period_labels", "groups", "notes")
    print_json(
        {name: getattr(data, name) for name in (*facts, "steps", "coding", "states")} | named_tables(contents(data))
    )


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
