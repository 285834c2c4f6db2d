"""Everything that follows from a spatial fit."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rdfit
from rdfit import DataError, ModelError, Spatial, SpatialRobust
from rdfit.present.cli import main

slow = pytest.mark.slow


@pytest.fixture(scope="module")
def fit(voles):
    return Spatial().fit(voles)


@pytest.fixture(scope="module")
def single(grid):
    return rdfit.simulate(rdfit.Study(secondary=[5], traps=grid), density=20, g0=0.25, scale=15, seed=3)


def test_the_truth_is_found_for_each_group_and_session(fit):
    density = fit.estimates("density")
    assert density[["sex", "session"]].to_numpy().tolist() == [["F", 1], ["F", 2], ["M", 1], ["M", 2]]
    assert (abs(density.estimate - [12, 12, 8, 8]) < 3 * density.se).all()
    for name, truth in (("g0", 0.25), ("scale", 15)):
        assert abs(fit.estimates(name).estimate[0] - truth) < 3 * fit.estimates(name).se[0]
    total = fit.estimates("total_density")
    by_hand = fit.derive(lambda rates: rates["density"].sel(sex="F") + rates["density"].sel(sex="M"))
    np.testing.assert_allclose(total[["estimate", "se"]], by_hand[["estimate", "se"]], rtol=1e-6)


@slow
def test_both_likelihoods_give_one_density_error_and_profile(single):
    conditional, full = Spatial().fit(single), Spatial(likelihood="full").fit(single, starts=12)
    one, other = (own.profile("density")[["estimate", "se", "lower", "upper"]] for own in (conditional, full))
    np.testing.assert_allclose(one, other, rtol=2e-3)
    with pytest.raises(ModelError, match="cannot be compared"):
        rdfit.compare([conditional, full])


@slow
def test_units_and_the_place_on_earth_do_not_matter(single):
    """Wolverines are mice with 1,000 times the range."""
    far = single.traps.assign(x=lambda own: 1000 * own.x + 512_345, y=lambda own: 1000 * own.y + 7_654_321)
    near, wide = (Spatial().fit(own) for own in (single, rdfit.read(single.captures, traps=far)))
    for table in ("estimates", "profile"):
        one, other = (getattr(own, table)("density") for own in (near, wide))
        assert other.status[0] == "ok"
        np.testing.assert_allclose(one.iloc[0, :4].astype(float), 1e6 * other.iloc[0, :4].astype(float), rtol=4e-3)


@slow
def test_a_session_or_a_grid_without_captures_lowers_the_full_likelihoods_density(single):
    alone = Spatial(likelihood="full").fit(single).estimates("density").estimate[0]
    for column, labels in (("session", [1, 2]), ("grid", ["a", "b"])):
        traps = pd.concat([single.traps.assign(**{column: label}) for label in labels])
        data = rdfit.read(single.captures.assign(**{column: labels[0]}), traps=traps)
        assert Spatial(likelihood="full").fit(data).estimates("density").estimate[0] == pytest.approx(alone / 2, 1e-4)
        assert Spatial().fit(data).estimates("density").status.tolist() == ["ok", "no catch"]


@slow
def test_a_covariate_may_change_between_sessions(voles):
    rows = voles.captures.drop(columns="mass")
    rows["id"] = rows.groupby("session").id.transform(lambda own: pd.factorize(own)[0] + 1)  # the marks are used again
    with pytest.raises(rdfit.DataError, match="unique only within each session"):  # SpatialRobust would join them
        rdfit.read(rows, traps=voles.traps)
    apart = Spatial(scale="~sex").fit(rdfit.read(voles.captures, traps=voles.traps))
    for answer in ({"id": ["session", "id"]}, {"ignore": ["sex"]}):
        again = Spatial(scale="~sex").fit(rdfit.read(rows, traps=voles.traps, **answer))
        assert (again.loglik, again.n_eff) == (pytest.approx(apart.loglik), apart.n_eff)


@slow
def test_a_ranking_shares_one_mask_and_is_averaged_tested_and_saved(voles, tmp_path):
    models = Spatial.grid(g0=["~1", "~c"], scale=["~1", "~mass"])
    ranking = rdfit.compare([*models, Spatial(detection="exponential")], voles)
    assert len({(own.mask.attrs["buffer"], own.mask.attrs["spacing"]) for own in ranking}) == 1
    weights = ranking.table.weight.to_numpy()
    by_hand = weights @ [own.estimates("density").estimate for own in ranking]
    np.testing.assert_allclose(ranking.average("density").estimate, by_hand)
    assert len(ranking.average("g0", distinct=True)) == 2
    assert set(ranking.importance().term) == {"c", "mass"}
    plain, by_mass, learned = (own.fit(voles) for own in models[:3])
    assert rdfit.lr_test(plain, by_mass).df == 1
    assert not rdfit.lr_test(learned, by_mass).applicable
    pd.testing.assert_frame_equal(rdfit.load(ranking.save(tmp_path / "r.json")).table, ranking.table)
    with pytest.raises(ModelError, match="share one mask"):
        rdfit.compare([plain, Spatial(buffer=80.0)], voles)


@slow
def test_the_bootstrap_agrees_with_the_delta_method(single, tmp_path):
    fit = Spatial().fit(single)
    for method in ("parametric", "animals"):
        draws = fit.bootstrap(120, method=method, checkpoint=tmp_path / method)
        for name in ("density", "scale"):
            assert draws.estimates(name).se[0] == pytest.approx(fit.estimates(name).se[0], rel=0.25)
    test = rdfit.lr_test(fit, Spatial(g0="~c").fit(single), bootstrap=60)
    assert test.p_value == pytest.approx(test["chi-square"].p_value, abs=0.2)


@slow
def test_a_robust_design_finds_its_truth_and_simulates_its_like(grid):
    truth = {"phi": 0.7, "recruitment": 0.5, "g0": 0.25, "scale": 15}
    study = rdfit.Study(secondary=[3] * 4, intervals=[1, 0.5, 2], traps=grid)
    data = rdfit.simulate(study, density=40, losses=0.02, seed=1, **truth)
    fit = SpatialRobust().fit(data)
    for name, value in (truth | {"density": 40 * 1.2 ** np.array([0, 1, 1.5, 3.5])}).items():
        assert (abs(fit.estimates(name).estimate - value) < 3 * fit.estimates(name).se).all()
    sizes = np.array([(own.n_animals, own.n_captures) for own in (fit.simulate(seed=seed) for seed in range(30))])
    np.testing.assert_allclose(sizes.mean(axis=0), [data.n_animals, data.n_captures], rtol=0.05)
    assert rdfit.RobustDesign().fit(data).converged


def test_a_saved_fit_keeps_its_traps_and_no_other_fit_does(fit, voles, tmp_path):
    for again in (rdfit.load(fit.save(tmp_path / "fit.json")), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(again.estimates("density"), fit.estimates("density"), check_dtype=False)
    assert "trapping" not in rdfit.Closed().fit(voles.session(1)).save(tmp_path / "other.json").read_text()
    document = json.loads((tmp_path / "fit.json").read_text())
    document["data"]["trapping"]["traps"]["x"]["values"][7] += 5
    (tmp_path / "fit.json").write_text(json.dumps(document))
    with pytest.raises(DataError, match="altered"):
        rdfit.load(tmp_path / "fit.json")


def test_the_stored_sample_opens():
    fit = rdfit.load(Path(__file__).parent.parent / "samples" / "fit-format-3-spatial.json")
    assert fit.estimates("density").estimate[0] == pytest.approx(21.2628, rel=1e-4)


def test_centres_lie_near_their_captures_and_the_maps_show_every_animal(fit, voles):
    places = voles.captures.merge(voles.traps).groupby(["id", "session"])[["x", "y"]].mean().reset_index()
    centres = fit.centres()
    assert np.hypot(centres.x - places.x, centres.y - places.y).max() < 30
    assert centres.se.between(3, 20).all()
    assert len(fit.plot_centres().lines[0].get_xdata()) == len(centres)
    assert len(fit.plot_captures(session=2).collections[1].get_offsets()) == (voles.captures.session == 2).sum()
    distance, chance = fit.plot_detection().lines[0].get_data()
    g0, scale = (fit.estimates(name).estimate[0] for name in ("g0", "scale"))
    np.testing.assert_allclose(chance, g0 * np.exp(-(np.array(distance) ** 2) / (2 * scale**2)), rtol=1e-9)


def test_what_cannot_work_refuses_by_name(fit, voles):
    for name in ("states", "sample", "median_c_hat", "fletcher_c_hat", "cell_probabilities"):
        with pytest.raises(ModelError, match=name):
            getattr(fit, name)()
    assert not fit.goodness_of_fit().applicable
    wrong = {
        "likelihood='full'": lambda: Spatial.grid(density=["~1", "~session"]),
        "random effects": lambda: Spatial(g0="~1 + (1|id)"),
        "link": lambda: Spatial(link="probit"),
        "buffer does not apply": lambda: Spatial(buffer=50, mask=fit.mask),
        "never caught": lambda: Spatial(scale="~mass", likelihood="full").fit(voles),
        "limit": lambda: Spatial(buffer=1000, spacing=1).fit(voles),
        "fixed at 0": lambda: Spatial(fixed={"g0": {"time == 1": 0.0}}).fit(voles),
        "two periods": lambda: SpatialRobust().fit(voles),
        "two different places": lambda: Spatial().fit(
            rdfit.read(voles.captures.drop_duplicates("id"), traps=voles.traps, id="id")
        ),
        "outside the mask": lambda: Spatial(mask=fit.mask.assign(x=fit.mask.x + 1e5)).fit(voles),
    }
    for words, work in wrong.items():
        with pytest.raises(rdfit.RdfitError, match=words):
            work()


@slow
def test_a_habitat_is_used_as_it_is_and_a_poor_mask_is_named(single, tmp_path):
    fit = Spatial().fit(single)
    given = Spatial(mask=fit.mask).fit(single)
    assert given.loglik == pytest.approx(fit.loglik, abs=1e-4)
    assert rdfit.load(given.save(tmp_path / "fit.json")).model == given.model
    shore = Spatial(mask=fit.mask.query("x > -5")).fit(single)
    assert shore.estimates("density").estimate[0] > 1.03 * fit.estimates("density").estimate[0]
    assert "too narrow" in " ".join(Spatial(buffer=20).fit(single).warnings)


@slow
def test_precision_foresees_the_error_of_a_study(single, grid):
    studies = [rdfit.Study(secondary=[5], traps=own) for own in (grid, rdfit.trap_grid("F6", 8))]
    table = rdfit.precision(studies, Spatial(), density=20, g0=0.25, scale=15).query("parameter == 'density'")
    found = Spatial().fit(single).estimates("density")
    assert table.spacing.tolist() == [20, 8]
    assert table.cv.iloc[0] == pytest.approx(100 * found.se[0] / found.estimate[0], rel=0.2)
    assert table.cv.iloc[1] > table.cv.iloc[0]
    assert (table.bias.abs() < 8).all()


def shell(*arguments):
    with pytest.raises(SystemExit) as ended:
        main(list(arguments))
    assert ended.value.code == 0


@slow
def test_the_shell_goes_from_a_sheet_to_a_report_that_hides_the_place(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truth = ["--density", "20", "--g0", "0.25", "--scale", "15"]
    shell("simulate", "--secondary", "5", "--traps", "F6@20", *truth, "--seed", "3", "-o", "captures.csv")
    capsys.readouterr()
    shell("fit", "captures.csv", "--traps", "F6@20", "--json")
    density = json.loads(capsys.readouterr().out)["estimates"]["density"][0]
    assert density["lower"] < 20 < density["upper"]
    traps = rdfit.trap_grid("F6", 20).assign(x=lambda own: own.x + 512_345)
    traps.to_csv("traps.csv", index=False)
    shell("report", "captures.csv", "--traps", str(tmp_path / "traps.csv"))
    rdfit.write_report(Spatial().fit(rdfit.read("captures.csv", traps=traps)), "one.html")
    for page in (Path(name).read_text(encoding="utf-8") for name in ("report.html", "one.html")):
        assert "Borchers" in page and "probable centres" in page
        assert "512345" not in page and tmp_path.name not in page


def test_the_summary_reports_a_check_of_the_mask_only_where_one_ran(fit, single):
    assert "on another mask" in " ".join(str(fit.summary()).split())
    assert "on another mask" not in " ".join(str(Spatial(g0=0.25, scale=15.0).fit(single).summary()).split())


def test_with_every_rate_fixed_density_is_the_catch_over_the_effective_area(single):
    fit = Spatial(g0=0.25, scale=15.0).fit(single)
    found = fit.estimates("density")
    gaps = np.hypot(*(single.traps[["x", "y"]].to_numpy()[:, None] - fit.mask[["x", "y"]].to_numpy()).T)
    missed = (1 - 0.25 * np.exp(-(gaps**2) / (2 * 15**2))).prod(axis=1) ** 5
    area = (1 - missed).sum() * fit.mask.attrs["spacing"] ** 2 / 10_000
    np.testing.assert_allclose(
        [found.estimate[0], found.se[0]], np.array([1, single.n_animals**-0.5]) * single.n_animals / area, rtol=1e-5
    )


@slow
def test_covariates_of_the_traps_are_averaged_and_saved(single, tmp_path):
    traps = single.traps.assign(cover=np.random.default_rng(0).normal(size=36).round(2), owner="private")
    ranking = rdfit.compare(Spatial.grid(g0=["~1", "~cover"]), rdfit.read(single.captures, traps=traps))
    own = [fit.estimates("g0", newdata={"cover": [1]}).estimate[0] for fit in ranking]
    found = ranking.average("g0", newdata={"cover": [1]}, distinct=True).estimate
    assert found.tolist() == [pytest.approx(ranking.table.weight @ own)]
    file = ranking.save(tmp_path / "ranking.json")
    assert "private" not in file.read_text()
    pd.testing.assert_frame_equal(rdfit.load(file).table, ranking.table)
