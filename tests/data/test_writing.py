"""What `write` writes, `read` reads back whole, and MARK can read its lines."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rdfit
from rdfit.data.contents import contents
from rdfit.data.documents import timing_document

SUFFIXES = [".csv", ".inp"]
LABELS = st.text(st.characters(exclude_categories=["Cs"]) | st.sampled_from("\0\t\r\n\x1a\x85\"',;*/=@ 1"), max_size=8)


def whole(data):
    held = contents(data)
    animals = data.to_frame().astype(object).assign(age=held.initial_age)
    return sorted(map(repr, animals.to_dict("records"))), timing_document(data), data.groups, data.coding, data.states


def read_back(data, path):
    rdfit.write(data, path, overwrite=True)
    if path.suffix == ".inp":
        assert max(map(len, path.read_text(encoding="ascii").split("\n"))) <= 240
    return rdfit.read(path)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("written")


@pytest.mark.parametrize("suffix", SUFFIXES)
@settings(max_examples=100)
@given(labels=st.lists(LABELS | st.sampled_from(["NA", "ND", "Total", "007", "north."]), min_size=3, max_size=3))
def test_any_label_comes_back(folder, suffix, labels):
    covariates = {"site": labels, f"{labels[0]}x": labels[::-1], "mass": [1.25, -999.0, 980.0]}
    data = rdfit.Encounters(["0110", "1.10", "0011"], freq=[2, -1, 1], covariates=covariates, groups="site")
    assert whole(read_back(data, folder / f"out{suffix}")) == whole(data)


def many_groups():
    rng = np.random.default_rng(1)
    covariates = {
        "site": [f"a site called {n}" for n in range(150)],
        **{f"x{c}": rng.random(150) for c in "abcdefghijklmno"},
    }
    return rdfit.Encounters(["101", "110", "011"] * 50, covariates=covariates, groups="site")


STUDIES = {
    "robust": lambda: rdfit.Encounters(
        ["110100", "001011"], secondary=[2, 1, 3], intervals=[1 / 3, 2], period_labels=["spring", "autumn", "later"],
        period_covariates={"rain": [1.5, 2.0, 3.0]}, occasion_covariates={"moon": list("aabbab")},
        interval_covariates={"flood": [0, 1]},
    ),
    "ages": lambda: rdfit.Encounters(["101", "011"], initial_age=[0, 2.5]),
    "states": lambda: rdfit.Encounters(["1U2", "021"], states={"1": "north", "2": "south"}, unknown="U"),
    "pairs": lambda: rdfit.Encounters(["1011", "0010"], coding="live-dead", intervals=[1, 2]),
    "captures like pairs": lambda: rdfit.Encounters(["101010", "101100", "110000", "101011"], freq=[90, 40, 50, 30]),
    "nests": lambda: rdfit.read(pd.DataFrame({
        "FirstFound": [1, 3], "LastPresent": [5, 4], "LastChecked": [5, 9], "Fate": [0, 1], "AgeFound": [2, 7],
    })),
    "dates and ids": lambda: rdfit.read(pd.DataFrame({
        "tag": ["a */", "b", "a */", "b"], "date": ["2020-05-01", "2020-05-02", "2021-05-01", "2021-05-02"],
        "sex": pd.Categorical(list("MFMF"), ["M", "F"]),
    })),
    "many groups": many_groups,
}  # fmt: skip


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("name", STUDIES)
def test_any_study_comes_back(tmp_path, name, suffix):
    data = STUDIES[name]()
    assert whole(read_back(data, tmp_path / f"out{suffix}")) == whole(data)


def test_the_user_overrules_the_file(tmp_path):
    path = rdfit.write(STUDIES["robust"](), tmp_path / "out.inp")
    assert rdfit.read(path, intervals=[1, 1]).intervals == [1, 1]
    assert rdfit.read(path, secondary=[3, 3]).secondary == [3, 3]


def test_a_history_too_long_for_mark_is_refused(tmp_path):
    with pytest.raises(rdfit.DataError, match="240 characters"):
        rdfit.write(rdfit.Encounters(["1" * 241]), tmp_path / "out.inp")


def test_a_label_is_no_formula_in_a_spreadsheet(tmp_path):
    data = rdfit.Encounters(["01", "11"], covariates={"site": ["=1+1", "a"]})
    assert '"\'=1+1"' in rdfit.write(data, tmp_path / "out.csv").read_text(encoding="utf-8")


def test_a_statement_that_was_retyped_is_refused(tmp_path):
    path = rdfit.write(STUDIES["robust"](), tmp_path / "out.csv")
    path.write_text(path.read_text(encoding="utf-8").upper(), encoding="utf-8")
    with pytest.raises(rdfit.DataError, match="damaged"):
        rdfit.read(path)


def test_a_file_of_an_earlier_version_keeps_its_periods():
    data = rdfit.read(Path(__file__).parent.parent / "samples" / "written-by-0.2.inp")
    assert (data.secondary, data.intervals) == ([2, 2, 2], [1, 2.5])
