"""Where rdfit goes on with a caution, the number is the right one for what was asked."""

import numpy as np
import pytest
from studies import as_data, steady_population

import rdfit
from rdfit import estimators


@pytest.mark.slow
def test_a_shrinking_population_keeps_its_growth_although_recruitment_is_negative():
    data = as_data(steady_population(5, 1, [0.7], 0.5, 0).query("freq > 0"))
    fit = rdfit.Pradel(phi=0.9, growth=0.8).fit(data)
    assert fit.estimates("recruitment").estimate[0] == pytest.approx(-0.1)
    assert any("negative recruitment" in text for text in fit.warnings)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (rdfit.JollySeber(phi="~mixture", entry="~time", classes=2), "enter alike"),
        (rdfit.Pradel(phi="~mixture", recruitment="~1", classes=2), "share their recruitment"),
    ],
)
@pytest.mark.slow
def test_classes_that_enter_alike_suit_a_population_in_which_they_do(model, words):
    fit = model.fit(as_data(steady_population(5, 1, [0.7], 0.5, 0).query("freq > 0")))
    assert fit.estimates("p").estimate[0] == pytest.approx(0.5, abs=1e-3)
    assert any(words in text for text in fit.warnings)


def test_the_jackknife_never_counts_fewer_than_were_caught():
    with pytest.warns(rdfit.RdfitWarning, match="first order"):
        found = estimators.jackknife([10, 200, 5, 0, 0])
    assert found.estimate == pytest.approx(215 + 10 * 4 / 5)


def test_a_test_that_never_applies_has_no_power():
    with pytest.raises(rdfit.RdfitError, match="never applicable"):
        rdfit.power(rdfit.Study(secondary=[1] * 2, releases=20), "3.SR", n=2, phi=0.8, p=0.5)


def test_a_night_without_a_row_leaves_abundance_as_it_is():
    data = rdfit.simulate(rdfit.Study(secondary=[4], population=100), p=0.3, seed=1)
    quiet = rdfit.Encounters([ch[:2] + "0" + ch[2:] for ch in data.histories], freq=data.freq)
    sizes = [rdfit.Closed(p="~time").fit(own).abundance()[["estimate", "se"]] for own in (data, quiet)]
    np.testing.assert_allclose(*sizes, rtol=1e-4)
