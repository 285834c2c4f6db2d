"""Whether an animal in a list of captures goes under two ids: a replaced tag, or its mark written in another way."""

import re
from collections.abc import Mapping, Sequence
from itertools import permutations

import numpy as np
import pandas as pd

from rdfit.data.readers.aliases import takes_more_aliases
from rdfit.data.readers.cells import key
from rdfit.data.readers.choosing import is_of_time
from rdfit.data.readers.lives import Lives
from rdfit.data.readers.questions import Asked, answer
from rdfit.data.readers.values import is_place
from rdfit.support.arrays import Array

# A tag's number in a remark.
A_NUMBER = re.compile(r"(?:#|\b(?:was|old|tag|ring|band) )(\d{2,})\b(?![.,]\d| ?(?:g|mm|cm)\b)")
FEW_TWINS = 5  # fewer ids than this may resemble others by chance


def require_one_id_each(lives: Lives, names: Sequence[str]) -> None:
    """`names` are the columns of `id=`."""
    animal_of = _animals_by_id(lives, names)
    for name in lives.table.unexplained():
        _require_no_other_tags(name, lives, animal_of)
    if len(names) == 1 and not lives.table.ignores(names[0]):
        _require_no_mark_of_recapture(lives, names[0])
        _require_no_change_of_form(lives, names[0])


def _animals_by_id(lives: Lives, names: Sequence[str]) -> dict[str, int]:
    """With the ids that `aliases=` has joined to others."""
    animal_of = dict(zip(lives.ids, range(len(lives.ids)), strict=True))
    if len(names) == 1 and lives.table.reading.given.aliases is not None:
        codes, levels = lives.table.cells(names[0])
        return dict(zip(levels[codes[lives.place]], lives.animal.tolist(), strict=True)) | animal_of
    return animal_of


def _question(text: str, pairs: Mapping[str, str], meanings: tuple[str, str], name: str, lives: Lives) -> Asked:
    """Whether some pairs of ids are one animal each. A file of aliases cannot be added to by an argument."""
    reading = lives.table.reading
    if takes_more_aliases(reading):
        return reading.ask(text, answer(meanings[0], aliases=dict(pairs)), answer(meanings[1], ignore=[name]))
    one, other = next(iter(pairs.items()))
    text += f" Add any that are one animal, such as {one!r} and {other!r}, to the table of aliases."
    return reading.ask(text, answer(meanings[1], ignore=[name]), ends_the_draft=True)


def _require_no_other_tags(name: str, lives: Lives, animal_of: Mapping[str, int]) -> None:
    """A column may tie two ids together. A mother's life overlaps her young's, and an old tag's does not."""
    first, last = lives.time[lives.starts], lives.most(lives.time)
    for animal, other in (_named_in_cells(name, lives, animal_of), _sharing_a_second_tag(name, lives)):
        are_apart = (last[other] <= first[animal]) | (last[animal] <= first[other])
        is_beyond_chance = len(other) > 1 or (len(other) == 1 and len(lives.ids[other[0]]) > 2)
        if is_beyond_chance and are_apart.mean() > 0.9 and len(set(other)) > 0.9 * len(other):
            text = f"{name!r} ties {len(other)} id(s) to others, which were caught only earlier or only later."
            pairs = dict(zip(lives.ids[animal], lives.ids[other], strict=True))
            raise _question(text, pairs, ("if those are replaced tags", "if not"), name, lives)


def _named_in_cells(name: str, lives: Lives, animal_of: Mapping[str, int]) -> Array:
    """`[animal or other, pair]`, where a few cells have another animal's id, alone or as in "was A103"."""
    codes, levels = lives.labels(name)
    if (codes >= 0).mean() > 0.5:
        return np.zeros((2, 0), int)
    is_of_tags = re.search("tag|ring|band|mark", key(name)) and not re.search("remark", key(name))
    has_numbers = is_of_tags or any(map(A_NUMBER.search, levels))
    numbered = _animals_by_number(animal_of) if has_numbers else {}
    alone = np.array([animal_of.get(text, numbered.get(text, -1) if is_of_tags else -1) for text in levels], int)
    if (alone >= 0).sum() >= 0.7 * len(levels):
        other = alone.tolist()
    else:
        other = [_last_id_in(text, animal_of, numbered) for text in levels]
    pairs = np.array([lives.animal, np.append(other, -1).astype(int)[codes]])
    return np.unique(pairs[:, (pairs[1] >= 0) & (pairs[0] != pairs[1])], axis=1)


def _animals_by_number(animal_of: Mapping[str, int]) -> dict[str, int]:
    """As `#125` stands for `A125`, if no other id has that number."""
    animals = pd.Series(list(animal_of.values()), [re.sub(r"\D", "", mark) for mark in animal_of])
    return dict(animals[~animals.index.duplicated(keep=False)])


def _last_id_in(remark: str, animal_of: Mapping[str, int], numbered: Mapping[str, int]) -> int:
    words = [word for word in re.findall(r"\w{3,}", remark) if word != remark]
    named = [animal_of[word] for word in words if word in animal_of]
    named = named or [numbered[word] for word in A_NUMBER.findall(remark) if word in numbered]
    return named[-1] if named else -1


def _sharing_a_second_tag(name: str, lives: Lives) -> Array:
    """The same, where a column has a value of its own for most animals, and a few have one in common."""
    codes, levels = lives.labels(name)
    is_measured = any(re.fullmatch(r"\d{1,3}|-?\d*[.,]\d+", text) for text in levels[:50])
    if len(levels) < len(lives.ids) / 4 or is_measured or is_of_time(name, lives.table) or not lives.is_fixed(name):
        return np.zeros((2, 0), int)
    value = lives.first_known(codes)
    animal = np.flatnonzero(value >= 0)[np.argsort(value[value >= 0], kind="stable")]
    is_shared = np.diff(value[animal]) == 0
    is_a_tag = 3 <= is_shared.sum() < 0.3 * len(animal)
    return np.array([animal[1:], animal[:-1]])[:, is_shared & is_a_tag]


def _require_no_mark_of_recapture(lives: Lives, name: str) -> None:
    """`R100` for a recapture of `100`: nearly every id with some letter has a twin without it, which came earlier."""
    marks, first = pd.Series(lives.ids, dtype=object), pd.Series(lives.time[lives.starts], lives.ids)
    for letter, bare in ((marks.str[0], marks.str[1:]), (marks.str[-1], marks.str[:-1])):
        is_later = pd.Series(first.reindex(bare).to_numpy() < first.to_numpy())
        of_letter = is_later.groupby(letter).agg(["mean", "size"])
        is_added = (of_letter["mean"] > 0.9) & (of_letter["size"] >= FEW_TWINS) & ~of_letter.index.str.isdigit()
        for added in of_letter.index[is_added]:
            chosen = is_later & (letter == added)
            pairs = dict(zip(marks[chosen], bare[chosen], strict=True))
            text = f"in {name!r}, {len(pairs):,} ids are an earlier one with {added!r} added, such as {min(pairs)!r}."
            raise _question(text, pairs, ("if they are those animals", "if each is an animal of its own"), name, lives)


def _require_no_change_of_form(lives: Lives, name: str) -> None:
    """`107` until May, and `R107` from June: one form of id ends where another begins, and they share their numbers.

    A new series of tags shares its numbers too, but with the first animals of the old one, and not with the last.
    Ids such as `2023-7` and `2024-7` are written so to keep them apart.
    """
    parts = pd.Series(lives.ids, dtype=object).str.extract(r"^(.*?)0*(\d+)(\D*)$")
    animals = pd.DataFrame(
        {
            "id": lives.ids,
            "form": parts[0] + "#" + parts[2],
            "number": parts[1],
            "first": lives.time[lives.starts],
            "last": lives.most(lives.time),
        }
    ).dropna()
    forms = animals["form"].value_counts()
    by_form = [animals[animals["form"] == form] for form in forms.index[forms >= FEW_TWINS][:10]]
    for earlier, later in permutations(by_form, 2):
        name_their_sessions = all(re.search(r"\d", series["form"].iloc[0]) for series in (earlier, later))
        if name_their_sessions or earlier["last"].max() > later["first"].min():
            continue
        twins = earlier.merge(later, on="number", suffixes=("", "_later"))
        are_alike = len(twins) >= FEW_TWINS and twins["last"].mean() >= earlier["last"].mean()
        if are_alike and not _are_at_other_sites(earlier.index, later.index, lives):
            pairs = dict(zip(twins["id_later"], twins["id"], strict=True))
            text = (
                f"in {name!r}, ids such as {twins['id'][0]!r} end where those such as {twins['id_later'][0]!r} begin, "
                f"and {len(twins):,} have the same number."
            )
            raise _question(text, pairs, ("if they are those animals", "if each is an animal of its own"), name, lives)


def _are_at_other_sites(some: pd.Index, others: pd.Index, lives: Lives) -> bool:
    """Whether a column of places or groups parts two sets of animals."""
    table = lives.table
    names = [name for name in table.columns if is_place(name) or name in map(table.find, table.reading.group_names)]
    sites = (lives.first_known(lives.labels(name).codes) for name in names)
    return any(not np.isin(site[some], site[others]).any() for site in sites)
