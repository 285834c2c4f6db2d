"""What a paper quotes of one fit: distinct rows, deviance, coefficients and median c-hat."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import with_covariates

import rdfit
from rdfit.support.labels import merged


@pytest.mark.parametrize(
    ("phi", "labels"),
    [
        ("~I(Age > 0)", {"Age": ["0", "1 to 5"]}),
        ("~I(time in [2, 3])", {"time": ["1, 4 to 6", "2, 3"]}),
        ("~I(time != cohort)", {"I(time != cohort)": [False, True]}),
        ("~sex * I(Age > 0)", {"sex": ["F", "F", "M", "M"], "Age": ["0", "1 to 5"] * 2}),
    ],
)
def test_distinct_rows_say_what_they_cover(birds, phi, labels):
    fit = rdfit.CJS(phi=phi).fit(with_covariates(birds))
    found = fit.estimates("phi", distinct=True)
    assert found.iloc[:, :-5].to_dict("list") == labels
    assert set(found.estimate.round(9)) == set(fit.estimates("phi").estimate.round(9))
    assert rdfit.compare([fit]).average("phi", distinct=True).iloc[:, :-6].to_dict("list") == labels


@given(st.lists(st.integers(0, 3), min_size=12, max_size=12))
def test_every_row_is_covered_by_the_label_of_its_own_kind_alone(kinds):
    labels = pd.DataFrame({"a": list("xxxxyyyyzzzz"), "b": list("pqrs") * 3})
    first, table = merged(labels, np.array(kinds))

    def covers(label, row):
        if "covers" in label:
            return any(
                all(f"{n} {row[n]}" in cell for n in "ab" if f"{n} " in cell) for cell in label["covers"].split("; ")
            )
        return all(row[name] in label[name].split(", ") for name in label)

    for kind, row in zip(kinds, labels.to_dict("records"), strict=True):
        own = table.to_dict("records") or [{}]
        assert [kinds[at] for at, label in zip(first, own, strict=True) if covers(label, row)] == [kind]


def test_deviance_is_against_each_cohorts_own_frequencies(birds, bird_fit):
    table = birds.to_frame().groupby("ch", as_index=False).freq.sum()
    best = table.freq @ np.log(table.freq / table.groupby(table.ch.str.find("1")).freq.transform("sum"))
    assert bird_fit.deviance == pytest.approx(2 * (best - bird_fit.loglik))


@pytest.mark.slow
def test_deviances_differ_as_the_likelihoods_do(birds, mice):
    for models, data in (
        (rdfit.CJS.grid(phi=["~1", "~sex", "~mass"]), with_covariates(birds)),
        (rdfit.RobustDesign.grid(p=["~1", "~session"], likelihood="full"), mice),
    ):
        table = rdfit.compare(models, data).table
        assert np.ptp(table.deviance + 2 * table.loglik) < 1e-6


def test_coefficients_are_summarised_and_bootstrapped(birds):
    fit = rdfit.CJS(phi="~Time").fit(birds).with_c_hat(2)
    assert f"{fit.coefficients.estimate[1]:.3f}"[:-1] in fit.summary().partition("Coefficients")[2]
    refits = fit.bootstrap(256, seed=1)
    np.testing.assert_allclose(refits.coefficients.se, fit.coefficients.se, rtol=0.15)
    assert list(refits.draws("phi_coefficients")) == ["Intercept", "Time"]


@pytest.mark.parametrize("copies", [1, 2, 4])
def test_median_c_hat_finds_animals_that_were_counted_several_times(birds, copies):
    found = rdfit.CJS().fit(rdfit.Encounters(birds.histories, freq=copies * birds.freq)).median_c_hat(seed=1)
    assert float(found) == pytest.approx(copies, rel=0.25) and not found.se > 0.05 * copies


@pytest.mark.slow
def test_median_c_hat_of_a_summary_and_its_refusal(mice, birds):
    fit = rdfit.RobustDesign().fit(mice)
    assert fit.with_c_hat(fit.median_c_hat(n=100)).c_hat == pytest.approx(fit.bootstrap(200).c_hat, rel=0.3)
    with pytest.raises(rdfit.ModelError, match="continuous covariate"):
        rdfit.CJS(phi="~mass").fit(with_covariates(birds)).median_c_hat()


def test_profile_takes_chosen_rows(birds):
    fit = rdfit.CJS(p="~time").fit(birds)
    whole = fit.profile("p")
    pd.testing.assert_frame_equal(fit.profile("p", rows="time in [3, 7]"), whole.iloc[[1, 5]], check_index_type=False)
    assert fit.profile("p", rows=-1).upper.tolist() == pytest.approx([whole.upper[5]])
    with pytest.raises(rdfit.ModelError, match="from 0 to 5"):
        fit.profile("p", rows=[6])


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ({"S": "~1"}, "write phi="),
        ({"Phi": "~1"}, "write phi="),
        ({"c": "~1"}, "p='~c'"),
        ({"phi": "~as.factor(age)"}, r"C\(x\)"),
        ({"phi": "~cut(Age, c(0, 1, 9))"}, r"I\(Age > 0\)"),
        ({"fixed": {"p": {"time %in% c(2, 3)": 0.0}}}, r"x in \[2, 3\]"),
    ],
)
def test_what_rmark_would_take_is_translated(arguments, advice):
    with pytest.raises(rdfit.ModelError, match=advice):
        rdfit.RobustDesign(**arguments)
