"""Tables for Word: ruled as in a journal, with no word broken, and within the page."""

import io
import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import docx
from docx.enum.section import WD_ORIENT
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Pt

from rdfit.support.footnotes import MARKS
from rdfit.support.headings import Printed
from rdfit.support.text import Cells

FONT = "Times New Roman"
UPRIGHT, SIDEWAYS = 6.25, 8.95  # inches of text. These fit both A4 and Letter, within margins of an inch
PADDING = 0.04  # inches on each side of a cell
STAND_IN = 1.32  # a machine without that font may show one that is this much wider
# A little above each character's width in that font, in ems. Any other counts as 1.
WIDTHS = {
    0.3: " .,:;'|ijlt/·′", 0.36: "fr()[]-I!" + "".join(MARKS), 0.46: "acesz", 0.52: "0123456789bdghknopquvxy_*$#?J",
    0.6: "+\N{MINUS SIGN}<>=~FPSφψγπσβ", 0.74: "wABCDEGHKLNOQRTUVXYZΔ", 0.86: "m%&",
}  # fmt: skip
EMS = {character: width for width, characters in WIDTHS.items() for character in characters}
BOLD = 1.13
ON_ONE_PAGE = 32  # rows. A table of no more is not split across pages
WIDEST = 36.0  # ems. A text that needs more for two lines takes further ones


class Page(NamedTuple):
    width: float
    points: int


PAGES = [
    Page(UPRIGHT, 10),
    Page(UPRIGHT, 9),
    Page(UPRIGHT, 8),
    Page(SIDEWAYS, 10),
    Page(SIDEWAYS, 9),
    Page(SIDEWAYS, 8),
]


def _ems(text: str) -> float:
    return sum(EMS.get(character, 1.0) for character in text)


def _in_two_lines(text: str) -> float:
    """The least width for that."""
    words = text.split(" ")
    return min(max(_ems(" ".join(words[:cut])), _ems(" ".join(words[cut:]))) for cut in range(len(words)))


class Widths(NamedTuple):
    """Of a column, in ems."""

    least: float  # a number keeps to one line, and any other text to two
    full: float  # everything keeps to one

    @classmethod
    def of(cls, heading: str, texts: set[str], is_numeric: bool) -> "Widths":
        in_one_line = max(map(_ems, texts), default=0.0)
        least = in_one_line if is_numeric else min(max(map(_in_two_lines, texts), default=0.0), WIDEST)
        longest_word = max(map(_ems, heading.split(" ")))
        return cls(max(least, BOLD * longest_word), max(in_one_line, BOLD * _ems(heading)))

    def inches(self, page: Page) -> tuple[float, float]:
        em = STAND_IN * page.points / 72
        return self.least * em + 2 * PADDING, self.full * em + 2 * PADDING


def _fitted(columns: list[Widths], page: Page) -> list[float]:
    """Spare room goes first to the columns that need least of it for one line, and then between the columns."""
    least, full = (list(own) for own in zip(*(column.inches(page) for column in columns), strict=True))
    widths = [width * min(1.0, page.width / sum(least)) for width in least]
    for position in sorted(range(len(widths)), key=lambda position: full[position] - least[position]):
        widths[position] += min(full[position] - widths[position], page.width - sum(widths))
    gap = min(0.1, (page.width - sum(widths)) / len(widths))
    return [width + gap for width in widths]


def _needed(columns: list[Widths], page: Page) -> float:
    return sum(column.inches(page)[0] for column in columns)


def _parts(columns: list[Widths], page: Page, n_labels: int) -> Iterator[list[int]]:
    """A table that is too wide for any page goes in several, each with the columns that label its rows."""
    part = list(range(n_labels))
    for position in range(n_labels, len(columns)):
        if len(part) > n_labels and _needed([columns[own] for own in (*part, position)], page) > page.width:
            yield part
            part = part[:n_labels]
        part.append(position)
    yield part


def document_of(tables: Mapping[str, Printed]) -> bytes:
    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    document.sections[0].left_margin = document.sections[0].right_margin = Inches(1)
    for number, (title, (cells, notes)) in enumerate(tables.items()):
        cells = _with_minus_signs(cells)
        texts = [{row[position] for row in cells.rows} for position in range(len(cells.head))]
        columns = list(map(Widths.of, cells.head, texts, cells.numeric))
        page = next((own for own in PAGES if _needed(columns, own) <= own.width), PAGES[-1])
        _turn(document, page.width == SIDEWAYS, is_first=not number)
        n_labels = max(1, len(list(itertools.takewhile(lambda is_numeric: not is_numeric, cells.numeric[:3]))))
        for count, part in enumerate(_parts(columns, page, n_labels) if columns else ()):
            _caption(document, f"{title} (continued)".strip() if count else title)
            _add_table(document, cells.take(part), _fitted([columns[own] for own in part], page), page.points)
        for note in notes:
            _write(document.add_paragraph(), note, page.points - 1)
        document.add_paragraph()
    content = io.BytesIO()
    document.save(content)
    return content.getvalue()


def _with_minus_signs(cells: Cells) -> Cells:
    def signed(text: str, is_numeric: bool) -> str:
        return re.sub(r"^-(?=\d)", "\N{MINUS SIGN}", text) if is_numeric else text

    return cells._replace(rows=[list(map(signed, row, cells.numeric)) for row in cells.rows])


def _turn(document: Any, sideways: bool, is_first: bool) -> None:
    if (document.sections[-1].orientation == WD_ORIENT.LANDSCAPE) == sideways:
        return
    section = document.sections[0] if is_first else document.add_section()
    section.orientation = WD_ORIENT.LANDSCAPE if sideways else WD_ORIENT.PORTRAIT
    section.page_width, section.page_height = section.page_height, section.page_width


def _caption(document: Any, title: str) -> None:
    if title:
        paragraph = document.add_paragraph()
        _write(paragraph, title, 11, is_bold=True)
        paragraph.paragraph_format.keep_with_next = True
        paragraph.paragraph_format.space_before = Pt(6)


def _write(paragraph: Any, text: str, points: int, *, is_bold: bool = False) -> None:
    paragraph.paragraph_format.space_after = Pt(2)
    for are_marks, characters in itertools.groupby(text, MARKS.__contains__):
        run = paragraph.add_run("".join(MARKS.get(own, own) for own in characters))
        run.font.name = FONT
        run.font.size = Pt(points)
        run.font.superscript = are_marks or None
        run.bold = is_bold


def _add_table(document: Any, cells: Cells, widths: list[float], points: int) -> None:
    """With rules above, below and under the headings."""
    table = document.add_table(0, len(cells.head))
    table.autofit = False
    margins = OxmlElement("w:tblCellMar")
    twips = {qn("w:w"): str(round(1440 * PADDING)), qn("w:type"): "dxa"}
    margins.extend(OxmlElement(f"w:{side}", twips) for side in ("left", "right"))
    table._tbl.tblPr.find(qn("w:tblLayout")).addnext(margins)
    for column, width in zip(table.columns, widths, strict=True):
        column.width = Inches(width)
    rows = [cells.head, *cells.rows]
    for number, texts in enumerate(rows):
        sides = ["top"] * (number < 2) + ["bottom"] * (number == len(rows) - 1)
        for cell, text, is_numeric in zip(table.add_row().cells, texts, cells.numeric, strict=True):
            paragraph = cell.paragraphs[0]
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if is_numeric else WD_ALIGN_PARAGRAPH.LEFT
            paragraph.paragraph_format.keep_with_next = len(rows) <= ON_ONE_PAGE and number < len(rows) - 1
            _write(paragraph, text, points, is_bold=not number)
            if sides:
                borders = OxmlElement("w:tcBorders")
                borders.extend(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): "6"}) for side in sides)
                cell._tc.get_or_add_tcPr().append(borders)
    table.rows[0]._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))  # repeated on each page
