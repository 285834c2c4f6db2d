"""However a study is typed up, it is read rightly, or refused with the argument that makes it so."""

import numpy as np
import pandas as pd
import pytest
import retyping
from hypothesis import given, settings
from hypothesis import strategies as st

import rdfit

FORMS = ["xlsx", (",", "utf-8"), (";", "cp1252"), ("\t", "utf-16"), (",", "utf-8-sig")]


def read_as_advised(path, answers):
    options = {}
    while True:
        try:
            data = rdfit.read(path, **options)
            data.assign(used="mass")
            return data
        except rdfit.DataError as error:
            asked = {name: own for name, own in answers.items() if f"{name}=" in str(error) and name not in options}
            assert asked, str(error)
            options |= asked


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("retyped") / "study.dat"


@settings(max_examples=150)
@given(
    seed=st.integers(0, 999),
    n_periods=st.integers(5, 8),
    layout=st.sampled_from(["ch", "wide", "wide", "long", "long"]),
    clock=st.sampled_from(list(retyping.CLOCKS)),
    marks=st.sampled_from(retyping.MARKS),
    habits=st.sets(st.sampled_from(retyping.HABITS), max_size=5),
    form=st.sampled_from(FORMS),
)
@pytest.mark.slow
def test_a_retyped_study_gives_the_same_data(path, seed, n_periods, layout, clock, marks, habits, form):
    truth = retyping.study(seed, n_periods)
    sheet = retyping.typed(truth, layout, clock, marks)
    for habit in (habit for habit in retyping.HABITS if habit in habits):
        habit(sheet, truth)
    path.write_bytes(retyping.saved(sheet, form))
    data = read_as_advised(path, sheet.answers)
    found = pd.DataFrame({"ch": data.histories, "freq": data.freq, **data.covariates[["sex", "mass"]]})
    found = found.set_index(data.to_frame()["id"]).loc[truth["id"]].reset_index()
    pd.testing.assert_frame_equal(found[truth.columns], truth, check_dtype=False)
    assert data.n_animals == len(truth)
    assert data.secondary == [1] * n_periods
    np.testing.assert_allclose(data.intervals, 1, atol=0.003)
