import json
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
        loaded = rdfit.load(fit.save(tmp_path / f"{number}.json"))
        assert loaded.model == fit.model and loaded.summary() == fit.summary() and repr(loaded.data) == repr(fit.data)
        pd.testing.assert_frame_equal(loaded.coefficients, fit.coefficients, atol=1e-6)


def test_format_1_still_opens():
    fit = rdfit.load(SAMPLES / "fit-format-1.json")
    assert (fit.n_params, fit.data.n_animals, fit.data.groups) == (7, 58, ["sex"])
    assert fit.estimates("phi").estimate.tolist() == pytest.approx([0.86432, 0.939478], abs=1e-5)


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
