"""The parts of MARK's input: comments, records, and statements such as RMark and rdfit write."""

import re

from rdfit.data import statement
from rdfit.data.documents import sampling_argument
from rdfit.data.readers.numbers import numbers
from rdfit.data.readers.options import as_list
from rdfit.data.readers.reading import Reading
from rdfit.support.errors import DataError

Record = tuple[int, list[str]]  # its line, and its words
COMMENT = re.compile(r"/\*(.*?)(\*/|\Z)", re.DOTALL)
NOT_A_RECORD = r"(?!\s*(?-i:[0-9A-Z.]{2,})\s+-?[0-9])"
MORE_INTERVALS = r"(?=\s*[0-9.\s]+;\s*(?:glabel|icovariates|strata))"  # RMark wraps the line before any number
STATEMENT = re.compile(
    r"(?<![^\s;])(?:glabel\s*\(\s*(?P<group>\d{1,4})\s*\)\s*=(?P<label>[^;\n]*);?"
    r"|proc\s+(?:estimate|stop|simulate)\b[\s\S]*"
    rf"|(?P<word>comment|proc\s+\w+|time\s+interval|icovariates|strata)(?=[\s=;])(?P<rest>(?:[^;\n]|\n(?:{NOT_A_RECORD}|{MORE_INTERVALS}))*);)",
    re.I,
)
WRITTEN_INTERVALS = re.compile(r"/\* \d+ occasions\. Intervals: ([^*]*)\*/")


def records_in(text: str) -> str:
    """The beginning of a file, less its comments and statements."""
    return STATEMENT.sub("\n", COMMENT.sub(" ", text[:200_000]))


def without_comments(text: str, reading: Reading) -> str:
    """The same lines without `/* ... */`. A short comment may be the id of the record on its line."""
    line, at = 1, 0
    for comment in COMMENT.finditer(text):
        line, at = line + text.count("\n", at, comment.start()), comment.start()
        if not comment[2] or "/*" in comment[1]:
            raise reading.fail("a comment opens with /* and is not closed by */ before the next, or the end.", [line])
        if "\n" not in comment[1] and 0 < len(comment[1].strip()) <= (240 if reading.stated else 40):
            reading.comments.setdefault(line, comment[1].strip())
    return COMMENT.sub(lambda comment: " " + "\n" * comment[0].count("\n"), text)


def pieces(text: str, first_row: int = 1) -> list[list[Record]]:
    """The lines between each two semicolons."""
    found = []
    for piece in text.split(";"):
        found.append([(row, line.split()) for row, line in enumerate(piece.split("\n"), first_row) if line.strip()])
        first_row += piece.count("\n")
    return list(filter(None, found))


def mark_body(text: str, reading: Reading) -> tuple[str, list[str], int]:
    """The records, the labels of the groups, and the number of occasions or 0.

    The file's intervals, covariates and states are taken wherever the user gave none.
    """
    take_statement(statement.OPENING + "".join(re.findall(rf"/\* {statement.OPENING}(\S*) \*/", text)), reading)
    intervals = [] if reading.stated else WRITTEN_INTERVALS.findall(text[:20_000])
    text = without_comments(text, reading)
    found = list(STATEMENT.finditer(text))
    labels = {int(own["group"]): own["label"].strip().strip("'\"") for own in found if own["group"]}
    said = {" ".join(own["word"].lower().split()): own["rest"].strip(" =\n\t") for own in found if own["word"]}
    study = said.get("proc chmatrix", "").lower()
    if re.search(r"etype\s*=\s*\w*occup", study):
        raise reading.fail("these are the histories of sites in an occupancy model, which rdfit does not have.")
    sizes = {name: int(size) for name, size in re.findall(r"(groups|occasions)\s*=\s*(\d{1,4})\b", study)}
    intervals += [said.get("time interval", "")] * (not re.search(r"etype\s*=\s*nest", study))
    if intervals and set(gaps := numbers(intervals[0].split()).values) - {1}:
        reading.assume(intervals=gaps.tolist())
    reading.assume(covariates=said.get("icovariates", "").split() or None)
    reading.assume(states=said.get("strata", "").split() or None)
    groups = [labels.get(group, str(group)) for group in range(1, sizes.get("groups", max([0, *labels])) + 1)]
    return STATEMENT.sub(lambda own: "\n" * own[0].count("\n"), text), groups, sizes.get("occasions", 0)


def take_statement(text: str, reading: Reading) -> bool:
    """Whether the text is what a file that rdfit wrote says of itself."""
    if not re.match(r"(?i)rdfit\W+version", text):
        return False
    try:
        reading.stated = statement.parse(text)
        if reading.given.intervals is not None:
            reading.stated = statement.with_intervals(reading.stated, reading.given.intervals)
        reading.assume(**statement.arguments(reading.stated, reading.given.secondary))
        if statement.has_its_periods(reading.stated, reading.given.secondary):
            reading.sampling = sampling_argument(reading.stated)
    except DataError as error:
        raise reading.fail(str(error)) from None
    if reading.given.covariates is not None:
        added = [name for name in (statement.AGES, statement.AT_RISK) if name in reading.stated["columns"]]
        reading.settle(covariates=list(dict.fromkeys([*as_list(reading.given.covariates), *added])))
    return True
