"""The power of a test, by simulation."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rdfit import diagnostics
from rdfit.data.contents import contents
from rdfit.diagnostics.result import COMPONENTS, TestResult
from rdfit.planning.plans import make_plan, simulate
from rdfit.planning.simulation.study import Study, as_studies
from rdfit.results.model import Model
from rdfit.support.checkpoint import Checkpoint
from rdfit.support.errors import DataError, ModelError, RdfitError, RdfitWarning, require_choice, require_count
from rdfit.support.files import PathLike
from rdfit.support.tasks import run_tasks

BLOCK = 25  # simulations in one task
REPEATS = 5  # stored simulations of each design that a user's test must repeat before a checkpoint is trusted


def _run_test(test: Any, data: Any) -> TestResult:
    if isinstance(test, str):
        result = getattr(diagnostics, COMPONENTS.get(test, test))(data)
        return result[test] if test in COMPONENTS and result.components else result
    if callable(test):
        return test(data)
    from rdfit.results.selection.nested import lr_test

    return lr_test(test[0].fit(data), test[1].fit(data))


def _block(task: tuple[Study, list[int]], test: Any, rates: dict[str, Any]) -> list[float | None]:
    study, seeds = task
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RdfitWarning)  # they were given when the plan was checked
        plan = make_plan(study, rates)
    p_values = []
    for seed in seeds:
        try:
            p_values.append(_run_test(test, plan.draw(np.random.default_rng(seed))).p_value)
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
    reason = _run_test(test, simulate(study, seed=seed, **rates)).reason
    if "not nested" in reason:
        raise ModelError(reason)
    return [model._checkpoint_key() for model in test]


def _is_whole(task: tuple[Study, list[int]], stored: Any) -> bool:
    is_p_value = (p is None or (type(p) in (int, float) and 0 <= p <= 1) for p in stored)
    return isinstance(stored, list) and len(stored) == len(task[1]) and all(is_p_value)


def _require_same_results(store: Checkpoint, work: Callable[[Any], list[Any]], tasks: Sequence[Any]) -> None:
    """Repeat some of the stored p-values. Every lambda has the same name, and a correction can change old results."""
    checked = set()
    for position, stored in store.restore(tasks).items():
        study, seeds = tasks[position]
        if study in checked:
            continue
        checked.add(study)
        task = (study, seeds[:REPEATS])
        wanted = np.array(stored[:REPEATS], float)
        found = np.array(work(task), float)
        if np.allclose(found, wanted, rtol=1e-4, atol=0, equal_nan=True):
            continue
        if np.array_equal(found, np.array(work(task), float), equal_nan=True):
            if store.is_old:
                store.set_aside()
                return _require_same_results(store, work, tasks)
            raise RdfitError(f"{store.folder} is the checkpoint of a different test. Give a new folder.")
        message = f"The test draws random numbers of its own, so it cannot be checked against {store.folder}."
        return warnings.warn(message, RdfitWarning, stacklevel=3)


def _identity(value: Any) -> Any:
    """What a checkpoint knows a part of the truth by."""
    if isinstance(value, Model):
        return value._checkpoint_key()
    if hasattr(value, "coefficients"):
        return [
            _identity(value.model),
            contents(value.data).fingerprint(),
            value._solution.beta[: value._solution.design.n_fixed].round(5).tolist(),
        ]
    if isinstance(value, dict):
        return {key if isinstance(key, str) else repr(key): _identity(own) for key, own in value.items()}
    return getattr(value, "__qualname__", None) or np.asarray(value).tolist()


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
    designs = as_studies(studies)
    for study in designs:
        make_plan(study, rates)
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
    truth = {name: _identity(value) for name, value in rates.items()}
    identity = ["power", [study._identity for study in designs], described, truth, int(n), int(seed)]
    store = None if checkpoint is None else Checkpoint(checkpoint, identity, _is_whole)
    work = partial(_block, test=test, rates=rates)
    if store and (callable(test) or any(map(callable, rates.values())) or store.is_old):
        _require_same_results(store, work, tasks)
    done = run_tasks(work, tasks, "Simulating", executor=executor, progress=progress, checkpoint=store)
    rows = []
    for row, study in enumerate(designs):
        p_values = [p for task, part in done.items() if owners[task] == row for p in part]
        if p_values:
            share = float(np.mean([p is not None and p <= alpha for p in p_values]))
            found = {"power": share, "mc_se": np.sqrt(share * (1 - share) / len(p_values)), "n": len(p_values)}
            rows.append(study._described | found | {"not_applicable": p_values.count(None)})
    if rows and all(row["not_applicable"] == row["n"] for row in rows):
        raise RdfitError("The test was never applicable, so it has no power to report: it does not suit these designs.")
    return pd.DataFrame(rows)
