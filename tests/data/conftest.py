import openpyxl
import pytest

import rdfit


@pytest.fixture
def read(tmp_path):
    def run(text, name="data.txt", **options):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return rdfit.read(tmp_path / name, **options)

    return run


@pytest.fixture
def read_sheet(tmp_path):
    def run(rows, merge=(), **options):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for cells in merge:
            book.active.merge_cells(cells)
        book.save(tmp_path / "sheet.xlsx")
        return rdfit.read(tmp_path / "sheet.xlsx", **options)

    return run
