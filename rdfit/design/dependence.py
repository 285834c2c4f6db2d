"""What the distribution of an incomplete column depends on, as far as its known values show.

One distribution for all would share out the gaps wrongly wherever animals differ: those that are easy to catch are
marked earlier, and males have longer wings. So it also depends on whatever plainly goes with the known values.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rdfit.data.contents import Histories
from rdfit.data.covariates import is_number
from rdfit.data.histories import captured
from rdfit.support.arrays import Array, last_true
from rdfit.support.errors import ModelError

LEAST_SHARE = 0.01  # of the known values' variance that a column must explain, beyond what chance would
BEYOND_CHANCE = 1e-3
FEWEST, MOST_LEVELS = 10, 30  # known values in each level, and levels
DETERMINES = 0.95  # the share of one column's variance at which it is a function of another


def cohort_of(column: str) -> str:
    return f"{column}_cohort"


def first_state_of(column: str) -> str:
    return f"{column}_first_state"


def first_captures(held: Histories, column: str) -> dict[str, pd.Series]:
    """Each animal's period of first capture, and any state. Periods with few known values join their neighbours."""
    first = captured(held.codes).argmax(axis=1)
    period = held.timeline.period_of[first]
    n_known = np.bincount(period, np.abs(held.freq) * held.covariates[column].notna().to_numpy())
    least = max(FEWEST, n_known.sum() / MOST_LEVELS * (len(n_known) > MOST_LEVELS))
    starts, since = [int(period.min())], 0.0
    for number in range(starts[0], len(n_known) - 1):
        since += n_known[number]
        if since >= least and n_known[number + 1 :].sum() >= least:
            starts, since = [*starts, number + 1], 0.0
    labels = [str(held.timeline.labels[start]) for start in starts]
    found = {cohort_of(column): pd.Categorical.from_codes(np.searchsorted(starts, period, "right") - 1, labels)}
    if held.key:
        events, state = np.unique(held.codes[np.arange(len(first)), first], return_inverse=True)
        found[first_state_of(column)] = pd.Categorical.from_codes(state, list(map(held.key.label, events.tolist())))
    return {name: pd.Series(own, held.covariates.index) for name, own in found.items()}


def explains(
    other: pd.Series, column: pd.Series, given: Sequence[pd.Series], freq: Array, least: float = LEAST_SHARE
) -> bool:
    """Whether `other` plainly goes with a column among the animals that have both, beyond the `given` factors."""
    from scipy.special import chdtrc

    is_known = (column.notna() & other.notna()).to_numpy() & (freq != 0)
    weight = np.abs(freq[is_known])
    if not is_number(other):
        counts = pd.Series(np.abs(freq) * is_known).groupby(other.to_numpy()).sum()
        if len(counts) > MOST_LEVELS or counts.min() < FEWEST / 2:
            return False
    if weight.sum() < 2 * FEWEST:
        return False
    y, root = _columns(column[is_known]), np.sqrt(weight)[:, None]
    before = np.hstack([np.ones((len(y), 1)), *(_columns(own[is_known].astype(str)) for own in given)])
    after = np.hstack([before, _columns(other[is_known])])
    fits = [(x, *np.linalg.lstsq(x * root, y * root, rcond=1e-10)[::2]) for x in (before, after)]
    errors = [(((y - x @ slopes) * root) ** 2).sum() for x, slopes, _ in fits]
    df, share = fits[1][2] - fits[0][2], 1 - errors[1] / max(errors[0], 1e-12)
    is_large = df > 0 and errors[0] > 1e-9 and share - df / weight.sum() > least
    return bool(is_large and chdtrc(df * y.shape[1], weight.sum() * share * y.shape[1]) < BEYOND_CHANCE)


def require_gaps_at_random(held: Histories, name: str) -> None:
    """Refuse a column that was learnt at captures that are no longer in the histories.

    Given what is left of its history, an animal of the sex that is caught more often is then more likely to be sexed.
    Where only a few captures are merged, that matters only if the known values plainly go with those.
    """
    if held.discarded is None:
        return
    column, is_caught = held.covariates[name], captured(held.codes)
    kept, last = is_caught.sum(axis=1), last_true(is_caught) * FEWEST // is_caught.shape[1]
    discarded = pd.Series(held.discarded + 0.0, column.index)
    given = [pd.Series(values, column.index) for values in (kept.clip(max=FEWEST), last)]
    weight = np.abs(held.freq)
    are_few = weight @ held.discarded < weight @ kept
    bears_on_gaps = explains(discarded, column.isna() + 0.0, given, held.freq, least=0)
    if bears_on_gaps and (not are_few or explains(discarded, column, given, held.freq)):
        raise ModelError(
            f"{name!r} has gaps, and was often learnt at captures that these histories leave out or merge. The animals "
            "that lack it would be shared out wrongly. Fit RobustDesign, or another robust model, to the whole data; "
            "or read only the rows of the occasions that you want, with where=."
        )


def _columns(values: pd.Series) -> Array:
    """A number in standard units, or a factor's 0/1 columns without the first."""
    if is_number(values):
        x = values.to_numpy(float)[:, None]
        return (x - x.mean()) / (x.std() or 1.0)
    codes = pd.factorize(values)[0]
    return np.eye(codes.max() + 1)[codes][:, 1:]


def follows_from(table: pd.DataFrame, one: str, other: str) -> bool:
    """Whether `other` is a function of `one`: it then hardly changes between neighbours in the order of that."""
    both = table[[one, other]].dropna()
    if len(both) < 2 * FEWEST or both[other].nunique() < 2:
        return False
    rank = pd.factorize(both[one], sort=True)[0]
    y = _columns(both[other])[np.argsort(rank, kind="stable")]
    is_tie, steps = np.diff(np.sort(rank)) == 0, (np.diff(y, axis=0) ** 2).sum(axis=1)
    is_smooth = 1 - steps.mean() / (2 * y.var(axis=0).sum()) > DETERMINES
    return bool(not steps[is_tie].any() and (is_tie.sum() >= 2 * FEWEST or is_smooth))


def require_two_columns(table: pd.DataFrame, one: str, other: str) -> None:
    if follows_from(table, one, other):
        raise ModelError(
            f"{other!r} follows from {one!r}, and both have gaps, which would be filled apart. Write it in terms of "
            f"{one} in the formula, as in I({one}^2) or I({one} == 1)."
        )
