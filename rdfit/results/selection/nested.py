"""Testing one fit against another."""

from typing import Any

from rdfit.diagnostics.result import TestResult
from rdfit.results.fit import Fit
from rdfit.results.inference.likelihood_ratio import bootstrapped, likelihood_ratio
from rdfit.results.selection.ranking import on_one_footing, shared_c_hat
from rdfit.support.errors import ModelError


def lr_test(
    restricted: Fit,
    general: Fit,
    *,
    bootstrap: int = 0,
    seed: int = 0,
    executor: Any = None,
    progress: bool | None = None,
) -> TestResult:
    """The likelihood-ratio test of a model against one that contains it.

    Args:
        restricted: The null model.
        general: The alternative.
        bootstrap: If above 0, the p-value comes from this many data sets simulated under the null, and the
            chi-square one becomes the component `"chi-square"`. Use it when the null lies on a boundary.
        seed: For the bootstrap.
        executor: A `concurrent.futures.Executor` or a Dask client, for the bootstrap.
        progress: Show a progress bar.
    """
    if not isinstance(restricted, Fit) or not isinstance(general, Fit):
        raise ModelError("lr_test takes two fits: lr_test(restricted.fit(data), general.fit(data)).")
    restricted, general = on_one_footing(restricted, general)
    null = restricted._solution
    alternative = general._solution
    result = likelihood_ratio(null, alternative, shared_c_hat([restricted, general]))
    if bootstrap and result.applicable:
        return bootstrapped(result, restricted._refits(), alternative, bootstrap, seed, executor, progress)
    return result
