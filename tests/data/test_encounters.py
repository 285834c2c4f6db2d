import numpy as np
import pytest

import rdfit
from rdfit import Encounters, RobustSummary
from rdfit.data.contents import contents

DATA = Encounters(["110100", "011011", "001000", "100010"], freq=[2, 1, -3, 1], secondary=[2, 2, 2])


def test_counts_and_m_array_by_hand():
    assert (DATA.n_animals, DATA.n_occasions, DATA.n_captures) == (7, 6, 15)
    assert DATA.m_array().to_numpy().tolist() == [[4, 3, 1, 0], [3, 0, 1, 2]]


def test_collapse_and_session():
    assert DATA.collapse().histories == ["110", "111", "010", "101"]
    assert DATA.session(2).histories == ["01", "10", "10"] and DATA.session(2).freq.tolist() == [2, 1, -3]


def test_marks_intervals_give_the_periods():
    data = Encounters(["10101"], intervals=[0, 2, 0, 0])
    assert (data.secondary, data.intervals) == ([2, 3], [2.0])


def test_a_series_follows_its_session():
    data = Encounters(
        ["1011"], secondary=[2, 2], covariates={"m1": [5], "m2": [6], **{f"x{j}": [j] for j in range(1, 5)}}
    )
    assert data.session(2).covariates.iloc[0].to_dict() == {"m": 6, "x1": 3, "x2": 4}


def test_all_zero_rows_are_reported():
    data = Encounters(np.array([[1, 0], [0, 0]]))
    assert data.n_animals == 1 and "row 2: never caught" in data.notes[0]


@pytest.mark.parametrize(
    ("histories", "options", "words"),
    [
        (["101", "10", "110"], {}, "row 2"),
        (["101", "1x1"], {}, "row 2: '1x1'"),
        ([11, 101], {}, "leading zeros"),
        ([[1, 2]], {}, "only 0 and 1"),
        ("101", {}, "list"),
        (["101"], {"secondary": [2, 2]}, "adds up to 4.*have 3"),
        (["101"], {"intervals": [1, -1]}, "positive"),
        (["101"], {"freq": [np.nan]}, "freq is missing"),
        (["101"], {"period_labels": [1, 1, 2]}, "different labels"),
        (["101", "011"], {"covariates": {"sex": [None, None]}, "groups": "sex"}, "No animal has a value"),
        (["1" * 2001], {}, "limit"),
    ],
)
def test_refusals(histories, options, words):
    with pytest.raises(rdfit.DataError, match=words):
        Encounters(histories, **options)


@pytest.mark.slow
def test_a_summary_gives_the_likelihood_of_its_histories():
    data = rdfit.simulate(rdfit.Study(secondary=[2] * 7, population=60), phi=0.8, p=0.5, gamma=0.2, seed=1)
    captures = {
        key: dict(rows[["pattern", "count"]].to_numpy())
        for key, rows in contents(data).patterns().groupby(["last", "period"])
    }
    summary = RobustSummary(data.m_array().released, captures, secondary=data.secondary)
    fits = [rdfit.RobustDesign(p="~marked + c").fit(d) for d in (data, summary)]
    assert fits[0].aic_rdsurviv == pytest.approx(fits[1].aic_rdsurviv)
    np.testing.assert_allclose(fits[0].abundance().se, fits[1].abundance().se, rtol=1e-5)
    for model in (rdfit.CJS(p="~td"), rdfit.JollySeber(), rdfit.Pradel(), rdfit.RobustDesign(likelihood="full")):
        assert model.fit(summary).loglik == pytest.approx(model.fit(data).loglik)


def test_a_summary_must_add_up():
    with pytest.raises(rdfit.DataError, match="Period 1: 9 released"):
        RobustSummary([9], {(0, 1): {"11": 3}, (1, 2): {"01": 1}}, secondary=[2, 2])
