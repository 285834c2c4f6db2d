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
