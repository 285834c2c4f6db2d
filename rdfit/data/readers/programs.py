"""The input files of U-CARE ("headed") and of CAPTURE."""

import re

import numpy as np

from rdfit.data.readers import values
from rdfit.data.readers.merging import merge_rows
from rdfit.data.readers.options import OF_TABLES
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.statements import records_in, without_comments


def looks_like_headed(text: str) -> bool:
    first = next((line.split() for line in records_in(text).split("\n") if line.strip() and line[0] != "#"), [])
    return any(re.match(r"(?i)H:", label) for label in first) and all(":" in label for label in first)


def read_headed(text: str, reading: Reading) -> None:
    reading.refuse((*OF_TABLES, "covariates"), "a U-CARE file")
    lines = enumerate(without_comments(text, reading).replace(";", " ").split("\n"), 1)
    (top, labels), *body = [(row, line.split()) for row, line in lines if line.strip() and line[0] != "#"]
    kinds = [label.split(":")[0].upper() for label in labels]
    for kind in set(kinds) - {"H", "S", "RC", "$COV", "COV"}:
        reading.problem([top], f"the label {labels[kinds.index(kind)]!r} is none of H:, S:, RC: and $COV:.")
    reading.require([row for row, cells in body if len(cells) != len(labels)], f"there must be {len(labels)} columns.")
    if not body or kinds.count("S") > 1:
        raise reading.fail("there must be histories, and at most one S: column. Give groups in a $COV: column.")
    rows, columns = np.array([row for row, _ in body]), list(zip(*(cells for _, cells in body), strict=True))
    parts = [column for column, kind in zip(columns, kinds, strict=True) if kind == "H"]
    values.set_histories(["".join(cells) for cells in zip(*parts, strict=True)], rows, reading)
    reading.freq = np.ones(len(rows))
    for position, (label, kind, column) in enumerate(zip(labels, kinds, columns, strict=True), 1):
        if kind == "S":
            reading.freq *= values.counts("the count", column, rows, reading)
        elif "COV" in kind:
            name = label.partition(":")[2] or f"column{position}"
            reading.covariates[name] = values.covariate(name, column, rows, reading)
    if "RC" in kinds:  # right-censored: not released
        removed = values.counts("RC:", columns[kinds.index("RC")], rows, reading) != 0
        reading.freq = np.where(removed, -np.abs(reading.freq), reading.freq)


def looks_like_capture(text: str) -> bool:
    return bool(re.search(r"(?im)^\s*task\s+read\s+captures", text[:20_000]))


def read_capture(text: str, reading: Reading) -> None:
    reading.refuse((*OF_TABLES, "covariates"), "a CAPTURE file")
    task = re.findall(r"(?im)^\s*task\s+read\s+captures(.*)$", text)
    size = re.search(r"(?i)occasions\s*=\s*(\d{1,4})\b", task[0]) if task else None
    start = re.search(r"(?im)^\s*read\s+input\s+data.*$", text)
    if len(task) != 1 or not size or not start or not re.search(r"(?i)x\s+matrix", task[0]):
        raise reading.fail("expected one 'task read captures occasions=K x matrix', and then 'read input data'.")
    k, places = int(size[1]), _fortran_places(text[: start.start()], int(size[1]))
    lines, ended = {}, False
    for row, line in enumerate(text[start.end() :].split("\n"), text.count("\n", 0, start.end()) + 1):
        if re.match(r"(?i)\s*(task\s|title\s*=|data\s*=|end\b)", line):
            ended = True
        elif line.strip() and ended:
            reading.problem([row], "data come after the next task. Move them up, under 'read input data'.")
        elif line.strip():
            lines[row] = line.rstrip()
    if not lines:
        raise reading.fail("there are no animals after 'read input data'.")
    found = [(row, line.split()[0], "".join(line.split()[1:])) for row, line in lines.items()]
    if places and any(len(history) != k for *_, history in found):
        found = _by_format(lines, places, reading)
    rows, names, histories = zip(*found, strict=True)
    reading.require([row for row, _, history in found if len(history) != k], f"expected an id and {k} digits.")
    values.set_histories(histories, np.array(rows), reading)
    reading.ids = np.array(names, object)
    merge_rows(reading)


def _fortran_places(head: str, k: int) -> list[slice] | None:
    """Where the id and each digit stand, from a format such as `(a3,1x,5f1.0)`."""
    given = re.search(r"(?i)format\s*=\s*['\"]?\((.*)\)", head)
    if not given:
        return None
    spec = re.sub(r"(\d{1,4})\(([^()]*)\)", lambda m: ",".join([m[2]] * int(m[1])), given[1].lower().replace(" ", ""))
    places, at = [], 0
    for item in spec.split(","):
        match = re.fullmatch(r"(\d{0,4})(x|[afit](\d{1,3})(\.\d+)?)", item)
        if not match:
            return None
        for _ in range(int(match[1] or 1)):
            width = int(match[3] or 1)
            places += [slice(at, at + width)] if match[2][0] in "afi" else []
            at = width - 1 if match[2][0] == "t" else at + width
    return places[: k + 1] if len(places) > k else None


def _by_format(lines: dict[int, str], places: list[slice], reading: Reading) -> list[tuple[int, str, str]]:
    """As Fortran reads the lines: a blank is 0, and whatever follows the last place is not looked at."""
    end, found = places[-1].stop, []
    read = {at for place in places for at in range(place.start, place.stop)}
    skipped = [at for at in range(end) if at not in read]
    # A column that the format skips may hold something else. But if only some lines have a digit there, they are askew.
    askew = [at for at in skipped if {line[at : at + 1].strip() != "" for line in lines.values()} == {True, False}]
    for row, line in lines.items():
        if "\t" in line[:end] or any(line[at : at + 1] in ("0", "1") for at in (*askew, end)):
            reading.problem([row], "the digits are not in the columns that format= gives them.")
        digits = [re.sub(r"(?<=\d)\.0*$", "", line[place].strip()) or "0" for place in places[1:]]
        found.append((row, line[places[0]].strip(), "".join(digits)))
    reading.say(f"as in CAPTURE, a blank is read as 0, and nothing is read after column {end}.")
    return found
