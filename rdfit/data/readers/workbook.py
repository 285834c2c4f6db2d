"""Rows of text cells from an `.xlsx` workbook, as the spreadsheet shows them."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from rdfit.data.limits import MAX_FILE_BYTES
from rdfit.data.readers.cells import UNSTORED, Merged, Row, as_text, key
from rdfit.data.readers.margins import familiarity
from rdfit.data.readers.options import FILES
from rdfit.data.readers.questions import answer
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.vocabulary import tells_of_a_death
from rdfit.support.errors import DataError, RdfitWarning, listing, unknown

STRICT = {  # the strict kind of workbook differs in these names, which openpyxl does not know
    b"purl.oclc.org/ooxml/spreadsheetml/main": b"schemas.openxmlformats.org/spreadsheetml/2006/main",
    b"purl.oclc.org/ooxml/officeDocument/rel": b"schemas.openxmlformats.org/officeDocument/2006/rel",
}
SHARED_MARKS = 3
STRUCK = "cells are struck through. Delete what is not to count, and take the line off the rest."
EAST_ASIAN_DATES = {*range(27, 32), *range(34, 37), *range(50, 59)}  # built-in number formats


class Wanted(NamedTuple):
    """Which sheet of a workbook to read. By default it is that of the captures."""

    sheet: str | int | None = None
    suits: Callable[[Sequence[str]], bool] | None = None  # for a side table: whether a row could be its headings
    taken: tuple[str, ...] = ()  # the sheets that have another role, as `Reading.source` names them


def workbook_rows(content: bytes, wanted: Wanted, reading: Reading) -> list[Row]:
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(item.file_size for item in archive.infolist()) > MAX_FILE_BYTES:
            raise reading.fail(f"the workbook unpacks to more than the limit of {MAX_FILE_BYTES // 2**20} MB.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(_transitional(archive) or io.BytesIO(content), read_only=True, data_only=True)
            page = _choose_sheet(book.worksheets, wanted, reading)
            reading.source = _source(page, reading) if len(book.worksheets) > 1 else reading.source
            rows = dict(_sheet_rows(page))
            if any(font.strike for font in book._fonts):
                reading.require(_struck_rows(page), STRUCK)
            _require_no_deaths_in_comments(_comments(archive, page), reading)
            markup = archive.read(page._worksheet_path)  # openpyxl's quick mode tells nothing of merges or formulas
            _mark_unstored(rows, markup, archive.read("xl/workbook.xml"))
            _fill_merged(rows, markup, reading)
    except DataError:
        raise
    except Exception as error:  # a damaged archive raises almost anything
        raise reading.fail(f"cannot be opened as a workbook ({error}). Save it as .xlsx or as CSV.") from error
    tags = re.findall(rb'<(?:\w+:)?row\s[^>]*hidden="(?:1|true)"[^>]*>', markup)
    if hidden := [int(row) for tag in tags for row in re.findall(rb'\sr="(\d+)"', tag) if int(row) in rows]:
        reading.note(hidden, "hidden in the workbook, as by a filter, and read like the others. To choose, use where=.")
        warnings.warn(reading.notes[-1], RdfitWarning, stacklevel=5)
    return sorted(rows.items())


def _transitional(archive: zipfile.ZipFile) -> io.BytesIO | None:
    """A strict workbook as an ordinary one."""
    if b"purl.oclc.org" not in archive.read("_rels/.rels"):
        return None
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as ordinary:
        for name in archive.namelist():
            ordinary.writestr(name, re.sub(b"|".join(STRICT), lambda match: STRICT[match[0]], archive.read(name)))
    return content


def _choose_sheet(pages: list[Any], wanted: Wanted, reading: Reading) -> Any:
    if wanted.sheet is not None:
        for position, page in enumerate(pages):
            if wanted.sheet == position or str(wanted.sheet).casefold() == page.title.casefold():
                return page
        raise reading.fail(unknown("sheet", wanted.sheet, [page.title for page in pages]))
    filled = [page for page in pages if page.sheet_state != "veryHidden" and next(_sheet_rows(page), None)]
    if len(filled) < 2:
        return (filled or pages)[0]
    shown = [page for page in filled if page.sheet_state == "visible"]
    if wanted.suits:
        return _side_sheet([page for page in shown if _source(page, reading) not in wanted.taken], wanted, reading)
    likely = _with_row(shown, lambda cells: _suits_captures(cells, reading))
    if any(name in reading.given.stated for name in FILES):  # some of the sheets are those tables
        likely = _with_row(likely, lambda cells: familiarity(cells, reading) > 0) or likely
    elif len(likely) == 1:  # another may go on with its animals, under other headings or none
        marks = _marks(likely[0])
        likely += [page for page in filled if page is not likely[0] and _shares(_marks(page), marks)]
    if len(likely) != 1:
        named = _with_row(filled, lambda cells: familiarity(cells, reading) > 0)
        titles = dict.fromkeys(page.title for page in (*named, *likely, *filled))
        answers = [answer(f"if the captures are in {title}", sheet=title) for title in list(titles)[:8]]
        first = next(page for page in filled if page.title == next(iter(titles)))
        alike = [page.title for page in filled if _headings(page, reading) == _headings(first, reading)]
        sheets = [f"{reading.source}#{title}" for title in (alike if len(alike) > 1 else list(titles)[:2])]
        text = f"several sheets hold data ({listing(page.title for page in filled)}). "
        if len(alike) > 1:
            text += f"If they all have captures, give the list {sheets} in place of the file."
        else:
            text += (
                f"If more than one has captures or deaths, give a list, as in {sheets}. A log or replaced "
                f"tags are named as in effort={sheets[-1]!r} or aliases={sheets[-1]!r}."
            )
        raise reading.ask(text, *answers, ends_the_draft=len(alike) > 1)
    others = listing(page.title for page in filled if page is not likely[0])
    reading.say(f"the sheet {likely[0].title} was read, and not {others}.")
    reading.choose("sheet", likely[0].title, f"the others are {others}")
    return likely[0]


def _shares(marks: set[str], of_captures: set[str]) -> bool:
    """One row of a replaced tag has just two."""
    return len(marks & of_captures) >= SHARED_MARKS or (len(marks) > 1 and marks <= of_captures)


def _headings(page: Any, reading: Reading) -> set[str]:
    """Those in a sheet's first row that has a known one."""
    rows = (cells for _, cells in islice(_sheet_rows(page), 100) if familiarity(cells, reading))
    return set(map(key, next(rows, [page.title]))) - {""}


def _marks(page: Any) -> set[str]:
    """The different cells near the top of a sheet that could be ids: those with digits that are no date or measure."""
    cells = {cell for _, row in islice(_sheet_rows(page), 1000) for cell in row}
    return {cell for cell in cells if re.fullmatch(r"\w*\d\w*", cell) and len(cell) > 2 - cell[0].isalpha()}


def _side_sheet(pages: list[Any], wanted: Wanted, reading: Reading) -> Any:
    """The one sheet that can fill the role."""
    tables = _with_row(pages, lambda cells: any(cell[:1].isdigit() for cell in cells))
    likely = _with_row(tables, wanted.suits or bool) or _with_row(pages, wanted.suits or bool) or tables
    if len(likely) != 1:
        example = f"{reading.source}#{(likely or pages)[0].title if pages else 'log'}"
        titles = listing(page.title for page in likely) or "none of its other sheets"
        raise reading.fail(f"this table could be in {titles}. Name its sheet after the file, as in {example!r}.")
    reading.aside(f"the sheet {likely[0].title} was read beside the captures.")
    return likely[0]


def _source(page: Any, reading: Reading) -> str:
    return f"{reading.source} (sheet {page.title})"


def _with_row(pages: list[Any], suits: Callable[[Sequence[str]], bool]) -> list[Any]:
    return [page for page in pages if any(suits(cells) for _, cells in islice(_sheet_rows(page), 100))]


def _suits_captures(cells: Sequence[str], reading: Reading) -> bool:
    """Unlike a row in a page of notes, it has a known column name or several numbers."""
    return familiarity(cells, reading) > 0 or sum(cell[:1].isdigit() for cell in cells) > 1


def _sheet_rows(page: Any) -> Iterator[Row]:
    page.reset_dimensions()  # some programs record them wrongly, which would cut the sheet short
    for number, row in enumerate(page.iter_rows(), 1):
        cells = [_shown(cell) for cell in row]
        if any(cells):
            yield number, cells


def _comments(archive: zipfile.ZipFile, page: Any) -> list[tuple[int, str]]:
    """Each with its row. openpyxl's quick mode leaves them out."""
    from openpyxl.comments.comment_sheet import CommentSheet
    from openpyxl.packaging.relationship import get_dependents, get_rels_path
    from openpyxl.utils.cell import coordinate_to_tuple
    from openpyxl.xml.constants import COMMENTS_NS
    from openpyxl.xml.functions import fromstring

    path = get_rels_path(page._worksheet_path)
    parts = get_dependents(archive, path).find(COMMENTS_NS) if path in archive.namelist() else ()
    sheets = (CommentSheet.from_tree(fromstring(archive.read(part.target))) for part in parts)
    return [(coordinate_to_tuple(cell)[0], comment.text) for sheet in sheets for cell, comment in sheet.comments]


def _require_no_deaths_in_comments(comments: list[tuple[int, str]], reading: Reading) -> None:
    reading.note([row for row, _ in comments], "a cell has a comment, which is not read.")
    rows = [row for row, text in comments if row > 1 and tells_of_a_death(text)]
    reading.require(rows, "a cell's comment tells of a death, and comments are not read. Move it into a column.")


def _struck_rows(page: Any) -> list[int]:
    """A line through a row may mean that it is wrong, or that the animal is dead."""
    rows = enumerate(page.iter_rows(), 1)
    return [number for number, row in rows if any(cell.value is not None and cell.font.strike for cell in row)]


def _shown(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and cell.style_array.numFmtId in EAST_ASIAN_DATES:
        return as_text(cell.parent.parent.epoch + datetime.timedelta(days=value))
    if isinstance(value, int) and not isinstance(value, bool):
        value = float(value)  # a spreadsheet keeps 15 digits, whatever it prints
    text = as_text(value)
    padded = isinstance(value, float) and text.isdigit() and re.fullmatch("0+", cell.number_format or "")
    return text.zfill(len(cell.number_format)) if padded else text


def _put(rows: dict[int, list[str]], place: tuple[int, int], text: str) -> None:
    cells = rows.setdefault(place[0], [])
    cells += [""] * (place[1] - len(cells))
    cells[place[1] - 1] = text


def _mark_unstored(rows: dict[int, list[str]], markup: bytes, settings: bytes) -> None:
    """A program that writes formulas without working them out stores no value, or 0 for all of them."""
    if not re.search(rb"<(\w+:)?f[ >/]", markup):
        return
    from openpyxl.utils.cell import coordinate_to_tuple
    from openpyxl.xml.functions import iterparse

    stored = {}
    for _, cell in iterparse(io.BytesIO(markup)):
        if cell.tag.endswith("}c") and cell.find("{*}f") is not None and cell.get("r"):
            stored[cell.get("r")] = cell.findtext("{*}v") or ("" if cell.get("t") == "str" else None)
        if cell.tag.endswith("}row"):
            cell.clear()
    all_zero = re.search(rb'fullCalcOnLoad="(1|true)"', settings) and set(stored.values()) == {"0"}
    for place, value in stored.items():
        if value is None or all_zero:
            _put(rows, coordinate_to_tuple(place), UNSTORED)


def _fill_merged(rows: dict[int, list[str]], markup: bytes, reading: Reading) -> None:
    """Give every cell of a merged block its value, in the rows that hold anything of their own."""
    from openpyxl.utils.cell import range_boundaries

    width, last, filled = max(map(len, rows.values()), default=0), max(rows, default=0), []
    for block in re.findall(rb'<(?:\w+:)?mergeCell\s+ref="([A-Z]+\d+:[A-Z]+\d+)"', markup):
        left, top, right, bottom = range_boundaries(block.decode())
        if not (text := "".join(rows.get(top, [])[left - 1 : left])):
            continue
        for row in (row for row in range(top, min(bottom, last) + 1) if row in rows):
            for column in range(left + (row == top), min(right, width) + 1):
                _put(rows, (row, column), Merged(text) if column > left else text)
            filled += [row] if row > top else []
    reading.note(filled, "cells that are merged with the one above take its value.")
