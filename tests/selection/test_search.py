import html
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import rdfit
from rdfit import CJS
from rdfit.present.cli import main
from rdfit.results.selection import fitting

CHOICES = {"phi": rdfit.subsets("~sex * rain + Time"), "p": ["~1", "~sex", "~Time", "~sex * time"]}


def study(releases, seed=1):
    design = rdfit.Study(
        secondary=[1] * 7,
        releases=releases,
        groups={"sex": ["F", "M"]},
        interval_covariates={"rain": [3, 9, 1, 4, 7, 2]},
    )
    truth = {"phi": [1.8, -0.2], "p": [0.0, 0.9]}
    return rdfit.simulate(design, truth=CJS(phi="~rain", p="~sex"), coefficients=truth, seed=seed)


@pytest.fixture(scope="module")
def data():
    return study(80)


@pytest.fixture(scope="module")
def searched(data):
    return rdfit.search(CJS, data, **CHOICES)


def test_it_reaches_the_best_of_all_and_no_single_change_is_untried(data, searched):
    whole = rdfit.compare(CJS.grid(**CHOICES), data)
    assert searched.best.name == whole.best.name and len(searched) < 0.75 * len(whole)
    best = searched.best.model
    changed = {best.replace(**{rate: formula}) for rate, formulas in CHOICES.items() for formula in formulas}
    assert changed <= {fit.model for fit in searched}


def test_its_stages_last_and_importance_is_refused(searched, tmp_path):
    again = rdfit.compare(rdfit.load(searched.add(CJS(phi="~I(Time > 2)")).save(tmp_path / "r.json")), c_hat=1.1)
    assert f"tried {len(searched)} of 40 combinations: 13 to screen" in str(again)
    page = html.unescape(rdfit.write_report(again, tmp_path / "r.html", explain=False).read_text(encoding="utf-8"))
    assert all(text in page for text in ("(13 models)", "within 5 AICc", "added 1 model", "Ecosphere 11"))
    with pytest.raises(rdfit.ModelError, match="rank every combination"):
        again.importance()


def test_after_ctrl_c_it_resumes_from_its_checkpoint(data, searched, tmp_path, monkeypatch):
    fitted = []
    attempt = fitting._attempt

    def stopped_once(task, **options):
        fitted.append(task[0])
        if len(fitted) == 14:
            raise KeyboardInterrupt
        return attempt(task, **options)

    monkeypatch.setattr(fitting, "_attempt", stopped_once)
    with pytest.warns(rdfit.RdfitWarning, match="interrupted"):
        part = rdfit.search(CJS, data, **CHOICES, checkpoint=tmp_path)
    assert len(part) == 13 and set(part.failures.values()) == {"Interrupted."}
    with ThreadPoolExecutor(2) as pool:
        resumed = rdfit.search(CJS, data, **CHOICES, checkpoint=tmp_path, executor=pool)
    assert len(fitted) == len(searched) + 1 and str(resumed) == str(searched)
    with pytest.raises(rdfit.RdfitError, match="different study"):
        rdfit.search(CJS, study(80, seed=2), **CHOICES, checkpoint=tmp_path)
    wetter = rdfit.Encounters(
        data.histories, covariates=data.covariates, groups="sex", interval_covariates={"rain": [9, 9, 1, 4, 7, 0]}
    )
    with pytest.raises(rdfit.RdfitError, match="does not follow from these data"):
        rdfit.search(CJS, wetter, **CHOICES, checkpoint=tmp_path)


def test_the_shell_gives_the_same(data, searched, tmp_path, capsys):
    options = ["--phi", "subsets(~sex * rain + Time)", *(f"--p={formula}" for formula in CHOICES["p"])]
    file = rdfit.write(data, tmp_path / "data.csv")
    with pytest.raises(SystemExit) as ended:
        main(["search", str(file), *options, "--average", "all", "--checkpoint", str(tmp_path / "kept"), "--json"])
    assert not ended.value.code and len(list((tmp_path / "kept").glob("task-*"))) == len(searched)
    assert [row["model"] for row in json.loads(capsys.readouterr().out)["ranking"]] == list(searched.table.model)


@pytest.mark.slow
def test_settings_are_searched_too_and_a_model_that_fails_loses_no_other(mice):
    ranking = rdfit.search(rdfit.RobustDesign, mice, p=["~session:time", "~typo"], emigration=["random", "none"])
    assert ranking.best.model == rdfit.RobustDesign(p="~session:time") and len(ranking) == 2
    assert all("typo" in reason for reason in ranking.failures.values())


@pytest.mark.parametrize(("arguments", "words"), [({"phi": "~1"}, "a list"), (CHOICES | {"within": -1}, "within")])
def test_what_is_no_search_is_refused(data, arguments, words):
    with pytest.raises(rdfit.ModelError, match=words):
        rdfit.search(CJS, data, **arguments)


@pytest.mark.parametrize(("releases", "n_guided"), [(80, range(25, 30)), (3, [0])])
def test_a_fuller_model_guides_the_others_to_their_own_optima_unless_the_data_are_sparse(releases, n_guided):
    data = study(releases)
    models = CJS.grid(phi=CHOICES["phi"], p=["~1", "~sex", "~sex + Time"])
    ranking = rdfit.compare(models, data)
    assert sum("fuller model" in str(fit) for fit in ranking) in n_guided
    for model in models:
        alone = model.fit(study(releases))
        assert (ranking[model.name].loglik, ranking[model.name].n_params) == (
            pytest.approx(alone.loglik),
            alone.n_params,
        )
        np.testing.assert_allclose(ranking[model.name].coefficients.se, alone.coefficients.se, rtol=1e-3)


@pytest.mark.slow
def test_a_column_that_each_formula_scales_in_its_own_way_guides_none(data):
    models = CJS.grid(phi=rdfit.subsets("~scale(Age) + Time + sex"), p=rdfit.subsets("~sex + Time"))
    ranking = rdfit.compare(models, data)
    for model in models[::3]:
        np.testing.assert_allclose(
            ranking[model.name].coefficients.estimate, model.fit(data).coefficients.estimate, atol=1e-4
        )


def test_sparse_data_keep_the_better_optimum_that_only_random_starts_find():
    rng = np.random.default_rng(1)
    weather = {"rain": rng.normal(size=9), "cold": rng.normal(size=9)}
    covariates = {"interval_covariates": weather, "period_covariates": {"effort": rng.normal(size=10)}}
    design = rdfit.Study(secondary=[1] * 10, releases=4, groups={"sex": ["F", "M"]}, **covariates)
    truth = {"phi": [0.8, -0.3], "p": [0.0, 0.4]}
    data = rdfit.simulate(design, truth=CJS(phi="~rain", p="~effort"), coefficients=truth, seed=1)
    models = CJS.grid(phi=rdfit.subsets("~sex * rain + cold + Time"), p=["~1", "~sex * effort + Time"])
    steep = CJS(phi="~rain + cold").fit(data)
    assert steep.coefficients.estimate[2] > 6 and "of 40 starts agree" in str(steep)
    assert rdfit.compare(models, data)[steep.name].loglik == pytest.approx(steep.loglik)
