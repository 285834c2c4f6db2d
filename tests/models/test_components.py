"""Variance components and the analysis of deviance, where they have closed forms."""

import numpy as np
import pytest
from scipy.stats import chi2, f

import rdfit

RAIN = [3.0, 9.5, 1.2, 4.4, 7.9, 2.0]


def tracked(survivors, n=100):
    """A fresh cohort in each interval."""
    k = len(survivors)
    rows = [
        ("00" * t + fate + "00" * (k - t - 1), count)
        for t, own in enumerate(survivors)
        for fate, count in (("10", own), ("11", n - own))
    ]
    return rdfit.Encounters(
        [row[0] for row in rows],
        freq=[row[1] for row in rows],
        coding="live-dead",
        interval_covariates={"rain": RAIN[:k]},
    )


@pytest.mark.parametrize("c_hat", [1, 2])
def test_with_equal_errors_the_components_are_those_of_an_analysis_of_variance(c_hat):
    y = np.array([0.3, 0.7, 0.7, 0.3, 0.3, 0.7])
    found, error = (
        rdfit.KnownFate(phi="~time").fit(tracked(100 * y)).with_c_hat(c_hat).variance_components("phi"),
        c_hat * 0.0021,
    )
    squares = ((y - 0.5) ** 2).sum()
    wanted = squares / np.array([5, chi2.ppf(0.975, 5), chi2.ppf(0.025, 5)]) - error
    np.testing.assert_allclose([found.variance, found.lower, found.upper], wanted, rtol=1e-6)
    kept = np.sqrt(wanted[0] / (wanted[0] + error))
    np.testing.assert_allclose(found.shrunk.estimate, 0.5 + kept * (y - 0.5), rtol=1e-6)
    assert (found.effective_parameters, found.coefficients.se[0]) == pytest.approx(
        (1 + 5 * kept, np.sqrt(squares / 30))
    )
    assert [text.get_text() for text in found.plot().get_legend().get_texts()] == ["mean", "raw", "shrunk"]


def test_the_mean_can_follow_a_covariate():
    y = np.array([0.7, 0.3, 0.7, 0.3, 0.3, 0.7])
    found = rdfit.KnownFate(phi="~time").fit(tracked(100 * y)).variance_components("phi", "~rain")
    np.testing.assert_allclose(found.coefficients.estimate, np.polyfit(RAIN, y, 1)[::-1], rtol=1e-6)


def test_what_cannot_be_used_is_left_out_or_refused():
    data = tracked([50, 51, 49, 50])
    found = rdfit.KnownFate(phi="~time", fixed={"phi": {"time == 3": 0.5}}).fit(data)
    with pytest.warns(rdfit.RdfitWarning, match=r"phi \(time 3\): fixed"):
        found = found.variance_components("phi")
    assert found.variance < 0 and found.shrunk.time.tolist() == [1, 2, 4] and np.ptp(found.shrunk.estimate) < 1e-12
    with pytest.raises(rdfit.ModelError, match="tied together"):
        rdfit.KnownFate(phi="~Time").fit(data).variance_components("phi")
    with pytest.raises(rdfit.ModelError, match="too few"):
        rdfit.KnownFate().fit(data).variance_components("phi")


def test_anodev_is_the_f_test_of_the_three_deviances():
    data = tracked([70, 35, 80, 55, 52, 66])
    fits = [rdfit.KnownFate(phi=phi).fit(data) for phi in ("~1", "~rain", "~time")]
    found, (explained, left) = rdfit.anodev(*fits), np.diff([fit.loglik for fit in fits])
    assert (found.statistic, found.r_squared) == pytest.approx((4 * explained / left, explained / (explained + left)))
    assert found.p_value == pytest.approx(f.sf(found.statistic, 1, 4)) and "on 1 and 4 df" in str(found)
    assert "not nested" in rdfit.anodev(*fits[::-1]).reason
