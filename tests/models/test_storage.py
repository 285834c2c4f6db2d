import json
import re
import shutil
import warnings
from pathlib import Path

import pandas as pd
import pytest
from oracles import with_covariates

import rdfit

SAMPLES = Path(__file__).parent.parent / "samples"


def test_a_saved_fit_comes_back_whole(tmp_path, best_mice, birds):
    data = with_covariates(birds, groups="sex", period_labels=range(2001, 2008), period_covariates={"rain": range(7)})
    model = rdfit.CJS(phi="~scale(mass) + rain", p="~sex", fixed={"p": {"time == 2007": 0.5}}, name="<mine>")
    for number, fit in enumerate([best_mice, model.fit(data).with_c_hat(1.5)]):
        loaded = rdfit.load(fit.save(tmp_path / f"{number}.json", keep=True))
        assert loaded.model == fit.model and loaded.summary() == fit.summary() and repr(loaded.data) == repr(fit.data)
        pd.testing.assert_frame_equal(loaded.coefficients, fit.coefficients, atol=1e-6)


def test_format_1_still_opens():
    fit = rdfit.load(SAMPLES / "fit-format-1.json")
    assert (fit.n_params, fit.data.n_animals, fit.data.groups) == (7, 58, ["sex"])
    assert fit.estimates("phi").estimate.tolist() == pytest.approx([0.86432, 0.939478], abs=1e-5)


def test_format_2_still_opens():
    fit = rdfit.load(SAMPLES / "fit-format-2.json")
    assert (fit.n_params, fit.c_hat) == (3, 1.2) and "refitted" in fit.warnings[0]


@pytest.mark.parametrize("checkpoint", ["checkpoint-format-2", "checkpoint-format-3"])
def test_the_newest_formats_open_without_a_word(tmp_path, checkpoint):
    folder = shutil.copytree(SAMPLES / checkpoint, tmp_path / "copy")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit, ranking = (rdfit.load(SAMPLES / name) for name in ("fit-format-3.json", "ranking-format-2.json"))
        assert fit.bootstrap(4, seed=1, checkpoint=folder).n == 4
    assert fit.estimates("phi").estimate[0] == pytest.approx(1 - 42 / 160)
    assert ranking.table.weight.gt(0).tolist() == [True, True, False]
    assert [file.read_bytes() for file in sorted(folder.iterdir())] == [
        file.read_bytes() for file in sorted((SAMPLES / checkpoint).iterdir())
    ]


@pytest.mark.parametrize(
    ("name", "words"), [("changing", "changes with time"), ("missed-years", "missed years"), ("nests", "nests' ages")]
)
def test_a_fit_whose_likelihood_was_corrected_is_refitted_and_says_so(name, words, tmp_path):
    path = SAMPLES / f"fit-format-2-{name}.json"
    with pytest.warns(rdfit.RdfitWarning, match=f"refitted.*{words}"):
        fit = rdfit.load(path)
    assert fit.loglik == pytest.approx(fit.model.fit(fit.data).loglik)
    assert fit.loglik != pytest.approx(json.loads(path.read_text())["loglik"])
    assert words in rdfit.load(fit.save(tmp_path / "again.json")).warnings[0]


def test_a_fit_to_what_was_misread_keeps_its_numbers_and_says_so():
    path = SAMPLES / "fit-format-2-misread.json"
    with pytest.warns(rdfit.RdfitWarning) as caught:
        fit = rdfit.load(path)
    said = " ".join(str(warning.message) for warning in caught)
    assert "Unknown level of sex 'male'" in said and "matched with the study by position" in said
    assert fit.loglik == pytest.approx(json.loads(path.read_text())["loglik"])


def test_a_fit_to_checks_that_are_now_read_otherwise_says_so():
    path = SAMPLES / "fit-format-2-checks.json"
    with pytest.warns(rdfit.RdfitWarning, match="layout='checks'"):
        assert rdfit.load(path).loglik == pytest.approx(json.loads(path.read_text())["loglik"])


def test_a_fit_to_ages_in_fractions_is_refitted_with_whole_ones():
    with pytest.warns(rdfit.RdfitWarning, match="refitted.*ages"):
        fit = rdfit.load(SAMPLES / "fit-format-2-ages.json")
    assert not (fit.estimates("phi").Age % 1).any()


def test_an_older_ranking_counts_a_model_once_and_says_so():
    with pytest.warns(rdfit.RdfitWarning, match="now counts once"):
        ranking = rdfit.load(SAMPLES / "ranking-format-1-repeated.json")
    assert len(ranking) == 2 and ranking["phi(~0 + time)"].loglik == pytest.approx(ranking["phi(~time)"].loglik)
    with pytest.warns(rdfit.RdfitWarning, match="deviance: .*corrected"):
        assert ranking["phi(~time)"].deviance == pytest.approx(0, abs=1e-6)


def test_a_checkpoint_from_before_a_correction_is_left_alone_and_run_again(tmp_path):
    folder = shutil.copytree(SAMPLES / "checkpoint-format-1" / "known-fate", tmp_path / "copy")
    stored, fit = {file: file.read_bytes() for file in folder.iterdir()}, rdfit.load(SAMPLES / "fit-format-3.json")
    with pytest.warns(rdfit.RdfitWarning, match="corrected since"):
        assert fit.bootstrap(4, seed=1, checkpoint=folder).c_hat == fit.bootstrap(4, seed=1).c_hat
    assert stored == {file: file.read_bytes() for file in stored} and (folder / "format-3").is_dir()


@pytest.mark.parametrize("text", ["{}", "[]", "null", '{"theta": [[0.1]], "converged": [true], "deviance": [1]}', "[7"])
def test_a_damaged_task_is_named(bird_fit, tmp_path, text):
    study = rdfit.Study(secondary=[1] * 5, releases=50)
    for folder, run in (
        (tmp_path / "bootstrap", lambda folder: bird_fit.bootstrap(4, checkpoint=folder)),
        (tmp_path / "power", lambda folder: rdfit.power(study, "3.SR", n=4, phi=0.8, p=0.5, checkpoint=folder)),
    ):
        run(folder)
        (folder / "task-000000.json").write_text(text)
        with pytest.raises(rdfit.RdfitError, match="task-000000.json is damaged. Delete it"):
            run(folder)


@pytest.mark.parametrize("number", ["1e999", "NaN", "-Infinity", "1" + "0" * 400])
@pytest.mark.parametrize("field", ['"starts": ', '"c_hat": ', '"coefficients": [', '"freq": [', '"version": '])
def test_a_number_out_of_range_is_refused(tmp_path, field, number):
    text = re.sub(re.escape(field) + r"[^],]+", field + number, (SAMPLES / "fit-format-3.json").read_text())
    (tmp_path / "fit.json").write_text(text)
    if (field, len(number)) == ('"starts": ', 401):  # a whole number, and harmless
        assert rdfit.load(tmp_path / "fit.json").converged
        return
    with pytest.raises(rdfit.DataError, match="fit.json: "):
        rdfit.load(tmp_path / "fit.json")


def test_a_pradel_fit_from_before_losses_were_allowed_for_is_refitted():
    with pytest.warns(rdfit.RdfitWarning, match="refitted.*losses on capture"):
        fit = rdfit.load(SAMPLES / "fit-format-1-pradel-losses.json")
    assert fit.loglik == pytest.approx(rdfit.Pradel().fit(fit.data).loglik) and fit.c_hat == 1.2
    assert "refitted" in fit.summary() and fit.estimates("recruitment").estimate[0] > 0.3  # it was saved as 0.23


def test_a_link_that_was_never_used_does_not_keep_a_fit_from_opening():
    fit = rdfit.load(SAMPLES / "fit-format-1-three-classes.json")
    assert fit.loglik == pytest.approx(-951.174922) and "multinomial logit" in fit.warnings[0]


def test_corrected_errors_of_an_older_fit_are_announced(tmp_path, best_mice):
    document = json.loads(best_mice.save(tmp_path / "fit.json").read_text()) | {"version": 1}
    (tmp_path / "fit.json").write_text(json.dumps(document))
    with pytest.warns(rdfit.RdfitWarning, match="recruits: .* corrected"):
        rdfit.load(tmp_path / "fit.json").estimates("recruits")


def test_checkpoints_of_format_1_resume(tmp_path):
    folder = shutil.copytree(SAMPLES / "checkpoint-format-1", tmp_path / "copy")
    stored = {file: file.read_bytes() for file in folder.rglob("*.json")}
    voles = rdfit.RobustDesign(p="~1").fit(rdfit.datasets.load("microtus"))
    draws = voles.bootstrap(4, seed=1, checkpoint=folder / "bootstrap").draws("phi")
    assert draws.iloc[:, 0].tolist() == pytest.approx([0.658442, 0.690195, 0.697817, 0.659368], abs=1e-6)
    models = rdfit.CJS(), rdfit.CJS(phi="~Time", link={"phi": "logit"})
    for name, test in (("models", models), ("function", rdfit.diagnostics.ucare)):
        study = rdfit.Study(secondary=[1] * 5, releases=50)
        assert rdfit.power(study, test, n=4, phi=0.8, p=0.5, checkpoint=folder / name).n[0] == 4
    assert stored == {file: file.read_bytes() for file in folder.rglob("*.json")}


def test_nothing_is_overwritten_unasked(tmp_path, bird_fit):
    (path := tmp_path / "fit.json").write_text("mine")
    with pytest.raises(rdfit.RdfitError, match="exists"):
        bird_fit.save(path)
    assert path.read_text() == "mine"
    assert bird_fit.save(path, overwrite=True) == path and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: d["model"].update(phi="~I(__import__('os').getcwd())"), "not allowed"),
        (lambda d: d.update(version=99), "newer"),
        (lambda d: d["data"]["freq"].__setitem__(0, 50), "altered"),
        (lambda d: d.pop("search"), "damaged"),
        (lambda d: d.clear(), "not a whole fit"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, bird_fit, change, words):
    path = bird_fit.save(tmp_path / "fit.json")
    change(document := json.loads(path.read_text()))
    path.write_text(json.dumps(document))
    with pytest.raises(rdfit.DataError, match=f"fit.json.*{words}"):
        rdfit.load(path)


def test_a_fit_with_an_unknown_level_keeps_it_and_says_so(tmp_path):
    with pytest.warns(rdfit.RdfitWarning, match="sex was not known.*A correction changes that"):
        fit = rdfit.load(SAMPLES / "fit-format-3-unsexed.json")
    assert fit.estimates("phi").sex.tolist() == ["F", "M", "unknown"]
    with pytest.warns(rdfit.RdfitWarning, match="sex was not known"):
        assert rdfit.load(fit.save(tmp_path / "again.json")).summary() == fit.summary()


def test_a_super_population_of_probabilities_gets_its_true_shares():
    with pytest.warns(rdfit.RdfitWarning, match="took the ratios"):
        fit = rdfit.load(SAMPLES / "fit-format-3-own-entry.json")
    wanted = rdfit.JollySeber(phi="~1", p="~1", entry="~1").fit(fit.data).estimates("entry").estimate
    assert fit.estimates("entering").estimate.tolist() == pytest.approx(wanted.tolist(), abs=1e-5)
