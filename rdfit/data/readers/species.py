"""The question of several species in one table."""

import numpy as np
import pandas as pd

from rdfit.data.readers import traits
from rdfit.data.readers.cells import key
from rdfit.data.readers.choosing import in_a_condition, parts
from rdfit.data.readers.lives import Lives
from rdfit.data.readers.options import as_list
from rdfit.data.readers.questions import answer
from rdfit.data.readers.table import Table
from rdfit.data.readers.values import is_place
from rdfit.support.arrays import Array
from rdfit.support.errors import listing


def require_one_species(table: Table, is_animal: Array, lives: Lives | None = None) -> None:
    """Several are pooled only if the user says so. `lives` is given if an animal can have several rows."""
    reading = table.reading
    named = [*reading.asked_for, *(name for part in parts(table) for name in part.names), *as_list(reading.given.id)]
    for name in table.unexplained():
        codes, levels = table.labels(name)
        counts = pd.Series(levels[codes[is_animal & (codes >= 0)]]).value_counts() if len(levels) < 500 else []
        if reading.stated or not len(counts) or key(name) in map(key, map(str, named)) or is_place(name):
            continue
        assert isinstance(counts, pd.Series)
        is_headed = traits.SPECIES_HEADING.fullmatch(key(name))
        if len(counts) == 1:
            is_named = codes[is_animal] >= 0 if lives is None else lives.most(lives.labels(name).codes >= 0)
            if is_headed and is_named.mean() < 0.5:
                raise reading.ask(
                    f"{name!r} is {counts.index[0]!r} for some animals, and blank for most.",
                    answer("if it is written only for the other species", where=f"{in_a_condition(name)} == ''"),
                    answer("if all are one species", ignore=[name]),
                )
            continue
        recurs = counts.mean() >= 3 and (lives is None or lives.is_fixed(name))
        if is_headed or (recurs and traits.is_species(name, counts.index)):
            commonest = np.asarray(table.covariate(name))[is_animal & (codes == levels.tolist().index(counts.index[0]))]
            label = commonest.tolist()[0]
            raise reading.ask(
                f"{name!r} has {listing((f'{level} ({n:,} rows)' for level, n in counts.items()), 5)}, which would be "
                "pooled.",
                answer("to keep one", where=f"{in_a_condition(name)} == {label!r}"),
                answer("to keep them apart", groups=[name]),
                answer("to pool them, or if they are not species", ignore=[name]),
            )
