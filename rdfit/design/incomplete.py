"""A covariate that is fixed for life and that some animals lack: its distribution g, as parameters of the model.

An animal with the history h adds  g(x) P(h | x)  to the likelihood if its x is known, and the sum or the integral of
that over x if it is not. A factor has shares, and a number is normal.
"""

import math
from dataclasses import dataclass
from typing import Any

# The grids for a number that are tried in turn: their nodes, and how many standard deviations they reach.
GRIDS = {16: 5.4, 24: 5.8, 36: 6.2, 54: 6.6, 81: 7.0, 120: 7.4, 180: 7.8}


@dataclass(frozen=True)
class Incomplete:
    column: str
    formula: str  # for g. It is empty where the model itself says how common each level is
    levels: tuple[Any, ...] | None = None  # of a factor
    n_nodes: int = min(GRIDS)  # for a number
    is_latent: bool = False  # whether it is the value from which a latent covariate starts
    is_used: bool = True  # by a rate, or by another column's distribution. If not, it is only a group
    parents: tuple[str, ...] = ()  # the other incomplete columns in its formula

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of g's."""
        name = f"initial_{self.column}" if self.is_latent else self.column
        if not self.formula:
            return ()
        return (f"{name}_mean", f"{name}_sd") if self.levels is None else (f"{name}_share",)


def finer(n_nodes: int | None) -> int | None:
    """The size of the next grid, if there is one."""
    return next((size for size in GRIDS if n_nodes and size > n_nodes), None)


def log_density(predictors: list[Any], values: Any, xp: Any) -> Any:
    """log g(x) for each record, in NumPy or JAX.

    Args:
        predictors: For each of g's parameters, `[level or one, record or one]`: log odds, or the mean and log sd.
        values: `[record]`: numbers, or the positions of levels.
        xp: NumPy or JAX's.
    """
    if len(predictors) == 2:
        mean, log_sd = predictors[0][0], predictors[1][0]
        return -0.5 * ((values - mean) * xp.exp(-log_sd)) ** 2 - log_sd - 0.5 * math.log(2 * math.pi)
    log_odds = predictors[0] - predictors[0].max(axis=0)
    is_own_level = values == xp.arange(len(log_odds))[:, None]
    return (log_odds * is_own_level).sum(axis=0) - xp.log(xp.exp(log_odds).sum(axis=0))
