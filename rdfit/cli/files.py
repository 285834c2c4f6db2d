"""Commands that look at data, or rewrite them."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Option

import rdfit
from rdfit.cli.data_options import DataOptions
from rdfit.cli.shared import Json, Overwrite, print_json
from rdfit.data.contents import contents
from rdfit.data.description import named_tables
from rdfit.data.fates import LIVE_DEAD
from rdfit.data.writers import state_codes


def describe(source: DataOptions, json: Json = False) -> None:
    """Show what was read: the captures by occasion, and the m-array."""
    import warnings

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rdfit.RdfitWarning)  # the notes are part of the description
        data = source.load()
    if not json:
        return print(data.describe())
    facts = ("n_animals", "n_captures", "n_occasions", "secondary", "intervals", "period_labels", "groups", "notes")
    print_json({name: getattr(data, name) for name in (*facts, "coding", "states")} | named_tables(contents(data)))


def convert(
    source: DataOptions,
    output: Annotated[Path, Option("--output", "-o", help="A .csv file, or .inp for MARK.")],
    overwrite: Overwrite = False,
) -> None:
    """Write the histories as CSV, or as .inp for checking in MARK."""
    write_data(source.load(), output, overwrite)


def write_data(data: "rdfit.Encounters", output: Path, overwrite: bool) -> None:
    rdfit.write(data, output, overwrite=overwrite)
    options = [f"--secondary {','.join(map(str, data.secondary))}"] if max(data.secondary) > 1 else []
    options += (
        [f"--intervals {','.join(f'{gap:.8g}' for gap in data.intervals)}"] if set(data.intervals) - {1.0} else []
    )
    options += [f"--coding {LIVE_DEAD}"] if data.coding == LIVE_DEAD else []
    if key := contents(data).key:
        options.append(f"--states {shlex.quote(state_codes(data))}")
        options += [f"--unknown {shlex.quote(key.unknown)}"] if key.unknown else []
    print(
        f"Wrote {data.n_animals:,.0f} animals to {output}." + (f" Read it with {' '.join(options)}" if options else "")
    )
