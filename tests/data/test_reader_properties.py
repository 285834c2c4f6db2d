"""However a study is saved it reads back right; however it is damaged, the answer is data or a clear error."""

import csv
import io

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rdfit

STUDIES = st.lists(st.tuples(st.integers(1, 31), st.integers(101, 399)), min_size=2, max_size=8).map(
    lambda rows: [("11111", 20.5), *((f"{n:05b}", mass / 10) for n, mass in rows)]
)
DAYS = [f"2021-03-{day}" for day in range(14, 19)]
SAVING = st.fixed_dictionaries({
    "layout": st.sampled_from(["ch", "wide", "dated", "long"]),
    "separator": st.sampled_from(",;\t|"),
    "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    "newline": st.sampled_from(["\n", "\r\n", "\r"]),
    "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252", "xlsx"]),
    "comma": st.booleans(), "title": st.booleans(), "blank": st.booleans(), "upper": st.booleans(),
    "pad": st.booleans(),
})  # fmt: skip


def saved(study, layout, separator, quoting, newline, encoding, comma, title, blank, upper, pad):
    study = [(f"é{i}", h, str(mass).replace(".", "," if comma else ".")) for i, (h, mass) in enumerate(study)]
    if layout == "ch":
        rows = [["id", "ch", "mass"], *map(list, study)]
    elif layout == "long":
        rows = [["id", "date", "mass"], *([i, DAYS[j], m] for i, h, m in study for j in range(5) if h[j] == "1")]
    else:
        rows = [["id", *(DAYS if layout == "dated" else "12345"), "mass"], *([i, *h, m] for i, h, m in study)]
    rows[0] = [name.upper() if upper else name for name in rows[0]]
    rows[2:2] = [[""] * len(rows[0])] * blank
    rows = [["Voles, north grid"] + [""] * (len(rows[0]) - 1) * pad, []] * title + rows
    rows = [row + [""] * 2 * pad for row in rows]
    if encoding == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(content := io.BytesIO())
        return content.getvalue()
    csv.writer(text := io.StringIO(), delimiter=separator, quoting=quoting, lineterminator=newline).writerows(rows)
    return text.getvalue().encode(encoding)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("readers") / "study.dat"


@settings(max_examples=300)
@given(study=STUDIES, how=SAVING)
@pytest.mark.slow
def test_any_ordinary_saving_reads_back(path, study, how):
    path.write_bytes(saved(study, **how))
    data = rdfit.read(path)
    assert list(zip(data.histories, data.covariates.iloc[:, 0], strict=True)) == study


@settings(max_examples=500)
@given(
    study=STUDIES, how=SAVING, place=st.floats(0, 1), cut=st.integers(0, 6), junk=st.text('01,;"\n\t x./*-', max_size=3)
)
@pytest.mark.slow
def test_damage_never_crashes(path, study, how, place, cut, junk):
    inp = "".join(f"{history} 1;\n" for history, _ in study).encode()
    for content in (saved(study, **how), inp, b"H: S:\n" + inp):
        at = int(place * len(content))
        path.write_bytes(content[:at] + junk.encode() + content[at + cut :])
        try:
            data = rdfit.read(path)
        except rdfit.DataError as error:
            assert str(error).removeprefix("1. ").startswith("study.dat")  # several questions are numbered
        else:
            assert data.n_animals > 0


@given(study=STUDIES)
def test_dropped_zeros_are_refused_or_harmless(path, study):
    path.write_text("ch\n" + "".join(f"{int(history)}\n" for history, _ in study))
    if all(history[0] == "1" for history, _ in study):
        assert rdfit.read(path).histories == [history for history, _ in study]
    else:
        with pytest.raises(rdfit.DataError, match="zeros"):
            rdfit.read(path)
