"""How many nights, periods and animals: precision from expected data, and power by simulation."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import astuple
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rdfit import diagnostics
from rdfit.advice.signals import COMPONENTS
from rdfit.design.layout import STATE, TO
from rdfit.diagnostics.result import TestResult
from rdfit.families.base import Model
from rdfit.simulation.draw import simulate
from rdfit.simulation.expected import expected_data
from rdfit.simulation.multistate import StateTruth, has_states, make_state_truth
from rdfit.simulation.study import Study
from rdfit.simulation.truth import Truth, make_truth
from rdfit.support.arrays import Array
from rdfit.support.checkpoint import Checkpoint
from rdfit.support.errors import DataError, ModelError, RdfitError, RdfitWarning, require_choice, require_count
from rdfit.support.files import PathLike
from rdfit.support.tasks import run_tasks

BLOCK = 25  # simulations in one task
REPEATS = 5  # stored simulations of each design that a user's test must repeat before a checkpoint is trusted


def _studies(given: Study | Iterable[Study]) -> list[Study]:
    studies = [given] if isinstance(given, Study) or not isinstance(given, Iterable) else list(given)
    if not studies or not all(isinstance(study, Study) for study in studies):
        raise ModelError(
            "Give a Study, or a list of them such as Study.grid(periods=[4, 6], nights=3, population=200)."
        )
    return studies


def _described(study: Study) -> dict[str, Any]:
    def short(values: Any) -> Any:
        return np.ravel(values)[0].item() if len(set(np.ravel(values))) == 1 else ",".join(map(str, values))

    size = "releases" if study.population is None else "population"
    return {"periods": len(study.secondary), "nights": short(study.secondary), size: short(getattr(study, size))}


def precision(studies: Study | Iterable[Study], model: Model, **rates: Any) -> pd.DataFrame:
    """Large-sample `bias` and `cv`, in percent, from fitting `model` to each study's expected data.

    `rates` are those of `simulate`. `truth` and `bias` are blank where the truth is not one number, as when
    animals differ.
    """
    if not isinstance(model, Model):
        raise ModelError("precision takes the model to fit as its second argument.")
    tables = []
    for study in _studies(studies):
        fit, truth = model.fit(expected_data(study, **rates)), _truth(study, rates)
        offered = fit.model._derived()
        derived = [
            name for name in ("p_star", "abundance") if name in offered and (name == "p_star" or offered[name].reported)
        ]
        for name in [name for name in fit.parameters if name != "p" or "p_star" not in derived] + derived:
            table = fit.estimates(name)
            period = table["session"] if "session" in table else table.get("time")
            value = (
                truth.values(name, table, period)
                if isinstance(truth, StateTruth)
                else _true_column(truth, name, fit, period)
            )
            sound = table["estimate"].where(table["status"] != "not identifiable")
            found = {"parameter": name, "time": pd.array([None] * len(table) if period is None else period, "Int64")}
            found |= {column: table.get(column) for column in (STATE, TO) if isinstance(truth, StateTruth)}
            found |= {
                "truth": value,
                "estimate": sound,
                "bias": 100 * (sound / np.where(value == 0, np.nan, value) - 1),
            }
            tables.append(
                pd.DataFrame(_described(study) | found | {"cv": 100 * table["se"] / sound, "status": table["status"]})
            )
    return pd.concat(tables, ignore_index=True)


def _truth(study: Study, rates: dict[str, Any]) -> Truth | StateTruth:
    return make_state_truth(study, rates) if has_states(rates) else make_truth(study, rates)


def _true_column(truth: Truth, name: str, fit: Any, period: Any) -> Any:
    true = _true_values(truth, name, len(fit._solution.data.secondary))
    known = true[np.isfinite(true)]
    steady = known[0] if len(known) and np.ptp(known) < 1e-9 * (1 + known[0]) else np.nan
    return steady if period is None else true[period.to_numpy(int) - 1]


def _true_values(truth: Truth, name: str, n_periods: int) -> Array:
    """By period; NaN where the classes differ, or the quantity has no simple true value."""
    study, timeline = truth.study, truth.study._timeline
    values = np.full((1, timeline.n_periods), np.nan)
    plain = not truth.beta and not truth.responses and len(truth.presence) == 1
    if n_periods != timeline.n_periods:
        return np.full(max(n_periods, timeline.n_occasions), np.nan)
    if name == "phi":
        values = np.pad(truth.survival ** (1 / np.array(timeline.intervals)), ((0, 0), (0, 1)), constant_values=np.nan)
    elif name in ("gamma", "gamma_prime"):
        values = truth.leave if name == "gamma" else truth.remain
    elif name in ("p", "p_star") and plain:
        values = 1 - np.multiply.reduceat(1 - truth.p, timeline.starts, axis=1)
    elif name == "abundance" and study.population is not None and not truth.losses.any():
        steady = np.ptp(truth.leave, axis=1).max() + np.ptp(truth.remain, axis=1).max() == 0
        values = (np.array(study.population) * (truth.shares @ (1 - truth.away)))[None] if steady else values
    return np.where(np.ptp(values, axis=0) < 1e-12, values[0], np.nan)


def _run_test(test: Any, data: Any) -> TestResult:
    if isinstance(test, str):
        result = getattr(diagnostics, COMPONENTS.get(test, test))(data)
        return result[test] if test in COMPONENTS and result.components else result
    if callable(test):
        return test(data)
    from rdfit.selection.nested import lr_test

    return lr_test(test[0].fit(data), test[1].fit(data))


def _block(task: tuple[Study, list[int]], test: Any, rates: dict[str, Any]) -> list[float | None]:
    study, seeds = task
    p_values = []
    for seed in seeds:
        try:
            p_values.append(_run_test(test, simulate(study, seed=seed, **rates)).p_value)
        except DataError:  # too few captures: such a study would detect nothing
            p_values.append(None)
    return p_values


def _checked_test(test: Any, study: Study, rates: dict[str, Any], seed: int) -> object:
    """A description of the test for a checkpoint. A pair of models is tried once, so that a slip shows at once."""
    if isinstance(test, str):
        require_choice("test", test, [*diagnostics.__all__, *COMPONENTS])
        return test
    if callable(test):
        return f"{getattr(test, '__module__', '')}.{getattr(test, '__qualname__', type(test).__name__)}"
    if not isinstance(test, tuple | list) or len(test) != 2 or not all(isinstance(model, Model) for model in test):
        raise ModelError("test must be a diagnostic's name, a pair of models (restricted, general), or a function.")
    if "not nested" in (reason := _run_test(test, simulate(study, seed=seed, **rates)).reason):
        raise ModelError(reason)
    return [model._checkpoint_key() for model in test]


def _require_same_test(store: Checkpoint, work: Callable[[Any], list[Any]], tasks: Sequence[Any]) -> None:
    """A function's name says little: every lambda has the same one. So it must repeat some of the stored p-values."""
    checked = set()
    for position, stored in store.restore(len(tasks)).items():
        study, seeds = tasks[position]
        if study in checked:
            continue
        checked.add(study)
        task, wanted = (study, seeds[:REPEATS]), np.array(stored[:REPEATS], float)
        found = np.array(work(task), float)
        if np.allclose(found, wanted, rtol=1e-4, atol=0, equal_nan=True):
            continue
        if np.array_equal(found, np.array(work(task), float), equal_nan=True):
            raise RdfitError(f"{store.folder} is the checkpoint of a different test. Give a new folder.")
        message = f"The test draws random numbers of its own, so it cannot be checked against {store.folder}."
        return warnings.warn(message, RdfitWarning, stacklevel=3)


def power(
    studies: Study | Iterable[Study],
    test: str | tuple[Model, Model] | Callable[[Any], TestResult],
    *,
    n: int = 200,
    alpha: float = 0.05,
    seed: int = 0,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    **rates: Any,
) -> pd.DataFrame:
    """The share of simulated studies in which a test rejects, with its Monte Carlo standard error `mc_se`.

    A study whose test cannot be computed counts as not rejecting, and in `not_applicable`.

    Args:
        studies: The designs to compare.
        test: A diagnostic (`"closure"`) or a component (`"3.SR"`); a pair of models, for their likelihood-ratio
            test; or a function from data to a `TestResult`.
        n: Simulations for each design.
        alpha: The test's level.
        seed: The same seed gives the same answer, whatever the number of workers.
        executor: A `concurrent.futures.Executor` or a Dask client.
        checkpoint: A folder that keeps finished work, from which the same call resumes.
        progress: Show a progress bar.
        **rates: The truth, as for `simulate`.
    """
    require_count("n", n)
    require_count("seed", seed, 0)
    if not 0 < alpha < 1:
        raise ModelError("alpha must lie between 0 and 1.")
    designs = _studies(studies)
    for study in designs:
        _truth(study, rates)
    described = _checked_test(test, designs[-1], rates, seed)
    seeds = [np.random.default_rng([seed, row]).integers(2**62, size=n).tolist() for row in range(len(designs))]
    owners, tasks = zip(
        *(
            (row, (study, seeds[row][at : at + BLOCK]))
            for row, study in enumerate(designs)
            for at in range(0, n, BLOCK)
        ),
        strict=True,
    )
    truth = {name: value if isinstance(value, dict) else np.asarray(value).tolist() for name, value in rates.items()}
    identity = ["power", list(map(astuple, designs)), described, truth, int(n), int(seed)]
    store = None if checkpoint is None else Checkpoint(checkpoint, identity)
    work = partial(_block, test=test, rates=rates)
    if store and callable(test):
        _require_same_test(store, work, tasks)
    done = run_tasks(work, tasks, "Simulating", executor=executor, progress=progress, checkpoint=store)
    rows = []
    for row, study in enumerate(designs):
        if p_values := [p for task, part in done.items() if owners[task] == row for p in part]:
            share = float(np.mean([p is not None and p <= alpha for p in p_values]))
            found = {"power": share, "mc_se": np.sqrt(share * (1 - share) / len(p_values)), "n": len(p_values)}
            rows.append(_described(study) | found | {"not_applicable": p_values.count(None)})
    if all(row["not_applicable"] == row["n"] for row in rows):
        warnings.warn("The test was never applicable: it does not suit these designs.", RdfitWarning, stacklevel=2)
    return pd.DataFrame(rows)
