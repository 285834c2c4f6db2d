import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from oracles import with_covariates

import rdfit


@pytest.fixture(autouse=True)
def _closed_figures():
    yield
    plt.close("all")


def test_estimates_are_drawn_except_the_arbitrary_one(best_mice):
    ax, table = best_mice.plot("gamma"), best_mice.estimates("gamma").query("status == 'ok'")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), table.estimate)
    np.testing.assert_allclose(
        [segment[:, 1] for segment in ax.collections[0].get_segments()], table[["lower", "upper"]]
    )
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["not identifiable"]


def test_an_effect_has_a_curve_for_each_level(birds):
    fit = rdfit.CJS(phi="~mass + sex", p="~time").fit(with_covariates(birds))
    ax = fit.plot("phi", against="mass")
    x, y = ax.lines[1].get_data()
    assert len(ax.lines) == 2 and y[0] == pytest.approx(
        fit.estimates("phi", newdata={"mass": x[0], "sex": "M"}).estimate[0]
    )


def test_a_profile_crosses_the_cutoff_at_its_limits(bird_fit):
    x, y = bird_fit.plot_profile("phi").lines[0].get_data()
    limits = bird_fit.profile("phi")[["lower", "upper"]].iloc[0]
    np.testing.assert_allclose(np.interp(limits, x, y), 3.84, atol=0.02)


def test_weights_residuals_and_power(birds, bird_fit):
    ranking = rdfit.compare([bird_fit, rdfit.CJS(p="~time", name=r"$\bad{$")], birds)
    ax = ranking.plot()
    ax.figure.canvas.draw()  # a label must not be read as mathematics
    assert [bar.get_width() for bar in ax.patches] == ranking.table.weight.tolist()
    cells = bird_fit.goodness_of_fit().cells.query("not pooled")
    np.testing.assert_allclose(bird_fit.plot_residuals().lines[0].get_ydata(), cells.residual)
    table = pd.DataFrame(
        {"nights": [2, 2, 3, 3], "population": [50, 99] * 2, "power": [0.1, 0.2, 0.3, 0.4], "mc_se": 0.01}
    )
    assert [list(curve[0].get_ydata()) for curve in rdfit.plots.power(table).containers] == [[0.1, 0.2], [0.3, 0.4]]


@pytest.fixture(scope="module")
def rainy(birds):
    sexes = with_covariates(birds).covariates
    return rdfit.Encounters(
        birds.histories, covariates=sexes, groups="sex", interval_covariates={"rain": [3, 9, 1, 4, 7, 2]}
    )


def test_equal_series_are_drawn_once_and_a_covariate_of_time_makes_none(rainy):
    ranking = rdfit.compare(rdfit.CJS.grid(phi=["~1", "~rain"]), rainy)
    for ax in (rdfit.plots.estimates(ranking.average("phi")), ranking["phi(~rain) p(~1)"].plot("phi")):
        assert ax.get_legend() is None and [n for line in ax.lines if (n := len(line.get_xdata()))] == [6]
    aged = rdfit.compare([*ranking, rdfit.CJS(phi="~I(Age > 0)")], rainy).average("phi")
    assert [text.get_text() for text in rdfit.plots.estimates(aged).get_legend().get_texts()] == ["Age 0", "Age 1 to 5"]


def test_the_yearly_estimates_and_a_rug_stand_behind_a_covariate_of_time(rainy):
    ax, yearly = rdfit.CJS(phi="~rain").fit(rainy).plot("phi", against="rain"), rdfit.CJS(phi="~time").fit(rainy)
    x, y = ax.lines[1].get_data()
    assert list(x) == [3, 9, 1, 4, 7, 2] and list(y) == pytest.approx(
        yearly.estimates("phi").estimate.tolist(), abs=1e-6
    )
    assert [mark[0, 0] for mark in ax.collections[-1].get_segments()] == sorted(x) and ax.get_ylim()[0] > 0.3


def test_curves_can_be_chosen(rainy):
    fit = rdfit.CJS(phi="~time + sex + mass").fit(rainy)
    panels = fit.plot("phi", against="mass").figure.axes
    assert [(own.get_title("left"), len(own.lines)) for own in panels] == [(f"time {t}", 2) for t in range(1, 7)]
    assert len(fit.plot("phi", against="mass", newdata={"time": 3}).lines) == 2


def test_models_without_weight_are_not_charted():
    ax = rdfit.plots.weights(pd.DataFrame({"model": list("abcd"), "weight": [0.7, 0.297, 0.002, 0.001]}))
    assert len(ax.patches) == 2 and "2 more models" in ax.get_xlabel()


def test_a_label_falls_back_to_a_font_that_has_it_or_warns():
    table = pd.DataFrame({"estimate": [0.5], "lower": 0.4, "upper": 0.6})
    ax = rdfit.plots.estimates(
        table, ylabel="\N{MATHEMATICAL SCRIPT CAPITAL A}"
    )  # in a font that comes with matplotlib
    assert len(ax.yaxis.label.get_fontfamily()) == 2
    with pytest.warns(rdfit.RdfitWarning, match="No installed font"):
        rdfit.plots.estimates(table, ylabel="\U000e1234")


def test_six_sites_get_six_panels_although_some_share_a_gap_or_a_value():
    table = pd.DataFrame({"grid": np.repeat([3, 4, 12, 35, 39, 40], 3), "time": [2019, 2020, 2024] * 6})
    table = table.assign(estimate=np.arange(18.0) + 20, lower=10.0, upper=50.0, status="ok")
    table.loc[[1, 4, 10], ["estimate", "lower", "upper", "status"]] = [np.nan, np.nan, np.nan, "not sampled"]
    table.loc[[12, 15], "estimate"] = 25.0
    panels = rdfit.plots.estimates(table).figure.axes
    assert [own.get_title("left") for own in panels] == [f"grid {n}" for n in (3, 4, 12, 35, 39, 40)]
    assert [list(part) for part in panels[2].lines[0].get_data()] == [[2019, 2020, 2024], [26, 27, 28]]
    figure, (left, right) = plt.subplots(1, 2)
    assert rdfit.plots.estimates(table, ax=right) is right and len(figure.axes) == 7
    assert all(own.get_position().x0 > left.get_position().x1 for own in figure.axes if own is not left)


def test_time_runs_to_scale(birds):
    fit = rdfit.CJS(phi="~time").fit(rdfit.Encounters(birds.histories, intervals=[1, 1, 4, 1, 2, 1]))
    assert list(fit.plot("phi").lines[0].get_xdata()) == [0, 1, 2, 6, 7, 9]
    table = pd.DataFrame({"time": ["2024-01-01", "2024-01-11", "2024-03-01"], "estimate": 0.5, "lower": 0, "upper": 1})
    assert list(rdfit.plots.estimates(table).lines[0].get_xdata()) == [0, 10, 60]
