import numpy as np
import pandas as pd
import pytest

import rdfit
from rdfit.data.contents import contents


@pytest.fixture
def data(tmp_path):
    (file := tmp_path / "birds.csv").write_text("ring,ch,sex,mass\na,110,F,20\nb,101,M,\nc,011,F,31\nd,111,M,35\n")
    return rdfit.read(file, id="ring", groups="sex", interval_covariates={"flood": [0, 1]})


def test_every_way_to_choose_animals(data):
    chosen = ["sex == 'F'", data.covariates.sex == "F", (data.covariates.sex == "F")[::-1], lambda t: t.sex == "F"]
    assert [data.subset(how).histories for how in chosen] == [["110", "011"]] * 4
    assert data.subset(sex="F", id=["c", "d"]).histories == ["011"] and data.n_animals == 4
    assert data.subset("sex == 'F' & id != 'a'").n_captures == 2


@pytest.mark.parametrize(
    ("condition", "levels", "cause"),
    [
        ("mass > 30", {}, r"birds.csv, row 3 \(b\): a value that the condition needs is missing"),
        ("mass", {}, "True or False"),
        ([True], {}, "each of the 4 rows"),
        (None, {"sex": "f"}, "Did you mean 'F'"),
        ("sex == 'X'", {}, "Unknown level of sex 'X'"),
    ],
)
def test_no_animal_is_left_out_by_accident(data, condition, levels, cause):
    with pytest.raises(rdfit.DataError, match=cause):
        data.subset(condition, **levels)


def test_assign_adds_columns_and_keeps_a_missing_value_missing(data):
    found = data.assign(
        half="mass / 2", heavy="half > 15", site=list("wxyz"), n=lambda t: t.ch.str.count("1")
    ).covariates
    np.testing.assert_array_equal(found.half, [10, np.nan, 15.5, 17.5])
    np.testing.assert_array_equal(found.heavy, [0, np.nan, 1, 1])
    assert found.n.tolist() == [2, 2, 2, 3] and "half" not in data.covariates
    assert data.assign(sex=["F", None, "M", "M"]).covariates.sex.isna().tolist() == [False, True, False, False]


def test_the_recipe_gives_the_data_again(data):
    edited = data.subset(sex="F").assign(half="mass / 2")
    pd.testing.assert_frame_equal(eval(contents(edited).recipe).to_frame(), edited.to_frame())


def test_an_interval_covariate_belongs_to_survival_over_it_and_the_move_that_ends_it(tmp_path):
    rain = [3.0, 9.5, 1.2]
    data = rdfit.datasets.load("microtus", interval_covariates={"rain": rain})
    shifted = rdfit.datasets.load("microtus", period_covariates={"after": [*rain, 0], "before": [0, *rain]})
    fit = rdfit.RobustDesign(phi="~rain", gamma="~rain").fit(data)
    assert fit.loglik == pytest.approx(rdfit.RobustDesign(phi="~after", gamma="~before").fit(shifted).loglik)
    assert rdfit.load(fit.save(tmp_path / "fit.json")).summary() == fit.summary()
    with pytest.raises(rdfit.ModelError, match="describes an interval"):
        rdfit.RobustDesign(p="~rain").fit(data)
    with pytest.raises(rdfit.DataError, match="use interval_covariates="):
        rdfit.datasets.load("microtus", period_covariates={"rain": rain})


def test_live_dead_pairs_have_an_interval_each(tmp_path):
    data = rdfit.Encounters(["1011", "1010", "1100"], coding="live-dead", interval_covariates={"cold": [0, 1]})
    fit = rdfit.load(rdfit.KnownFate(phi="~cold").fit(data).save(tmp_path / "fit.json"))
    np.testing.assert_allclose(fit.estimates("phi").estimate, [2 / 3, 1 / 2], rtol=1e-6)
