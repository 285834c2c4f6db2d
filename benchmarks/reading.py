"""Reading a large sheet, with and without a study file; and how often a tidy study gets a question."""

import sys
import tempfile
from pathlib import Path

import pandas as pd
from common import table
from sites import sheets
from timing import HEAD, HERE, as_long, timed

import rdfit

sys.path.append(str(HERE.parent / "tests"))
import tidy_studies

FIRST_SEED, N_STUDIES = 10_000, 1000


def is_asked(seed: int) -> bool:
    sheet, arguments = tidy_studies.study(seed)
    try:
        rdfit.read(sheet, **arguments)
    except rdfit.DataError:
        return True
    return False


def reading() -> str:
    with tempfile.TemporaryDirectory() as folder:
        captures, log, study = (Path(folder) / name for name in ("captures.csv", "log.csv", "study.toml"))
        _, by_site, nights = sheets(170_000)
        by_site.head(500_000).to_csv(captures, index=False)
        nights.to_csv(log, index=False)
        rdfit.init(captures, study, effort=log)
        plain = timed(lambda: rdfit.read(captures, effort=log), 3)
        rows = [
            as_long("500,000 captures and a log", plain, "`pandas.read_csv`", timed(lambda: pd.read_csv(captures), 3)),
            as_long("The same from a study file", timed(lambda: rdfit.read(study), 3), "without one", plain),
        ]
    n_asked = sum(map(is_asked, range(FIRST_SEED, FIRST_SEED + N_STUDIES)))
    return f"{table(HEAD, rows)}\n\nOf {N_STUDIES:,} tidy studies, {n_asked} got a question."
