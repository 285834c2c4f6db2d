"""Information criteria."""

from math import inf, lgamma, log

import numpy as np

from rdfit.data.contents import contents
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError

NAMES = ("aicc", "aic", "bic")


def title(name: str, c_hat: float) -> str:
    return ("Q" if c_hat != 1 else "") + name.upper().replace("CC", "Cc")


def aic(loglik: float, n_params: int, c_hat: float = 1.0) -> float:
    return -2 * loglik / c_hat + 2 * n_params


def aicc(loglik: float, n_params: int, n_eff: float, c_hat: float = 1.0) -> float:
    spare = n_eff - n_params - 1
    return aic(loglik, n_params, c_hat) + 2 * n_params * (n_params + 1) / spare if spare > 0 else inf


def bic(loglik: float, n_params: int, n_eff: float, c_hat: float = 1.0) -> float:
    return -2 * loglik / c_hat + n_params * log(n_eff)


def weights(scores: Array) -> Array:
    """Akaike weights."""
    relative = np.exp(-(scores - scores.min()) / 2)
    return relative / relative.sum()


def aic_rdsurviv(solution: Solution) -> float:
    """AIC with the multinomial coefficients of every cohort of L1 and L2, which RDSURVIV keeps."""
    design = solution.design
    homogeneous = not design.catalogue.individual and not design.catalogue.uses_life and design.layout.classes == 1
    is_robust = solution.likelihood == "conditional robust-design" and not solution.problem.structure.visits
    if not is_robust or not homogeneous or design.effects:
        raise ModelError("RDSURVIV's AIC is defined only for a conditional robust design of one homogeneous group.")
    counts = contents(solution.data).counts()
    patterns = contents(solution.data).patterns().dropna()
    cohorts = [[*row, n - row.sum()] for row, n in zip(counts.recaptures, counts.released, strict=True)]
    cohorts += [list(cells) for _, cells in patterns.groupby(["last", "period"])["count"]]
    constant = sum(lgamma(sum(cells) + 1) - sum(lgamma(n + 1) for n in cells) for cells in cohorts)
    return aic(solution.loglik + constant, solution.n_params)


def require_comparable(first: Solution, second: Solution) -> None:
    if first.likelihood != second.likelihood:
        raise ModelError(
            f"A {first.likelihood} likelihood and a {second.likelihood} one describe different things, "
            "so they cannot be compared. Keep to one family and one kind of likelihood."
        )
    one = first.data
    other = second.data
    if one is not other and (
        contents(one).fingerprint() != contents(other).fingerprint() or one.secondary != other.secondary
    ):
        raise ModelError("These fits are to different data, so their likelihoods cannot be compared.")
    first.require_same_data(second)
    first.require_same_distributions(second)
    catches = [sorted(counts.caught.tolist() for counts in contents(data).strata()[1]) for data in (one, other)]
    if first.design.layout.anonymous and catches[0] != catches[1]:
        raise ModelError("These likelihoods depend on the groups, which differ. Read the data once, with groups=.")


def checked_c_hat(c_hat: object) -> float:
    c_hat = getattr(c_hat, "estimate", c_hat) if hasattr(c_hat, "__float__") else c_hat  # a median c-hat
    if isinstance(c_hat, bool) or not isinstance(c_hat, int | float | np.number) or not 1 <= c_hat < inf:
        raise ModelError(f"c_hat must be a number of at least 1; got {c_hat!r}. Use 1 if the estimate is below that.")
    return float(c_hat)
