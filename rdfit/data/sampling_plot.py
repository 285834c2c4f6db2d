"""The sampling as it was read, so that a person can see a misreading at a glance."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.contents import Histories
from rdfit.data.dates import is_date
from rdfit.data.histories import CAUGHT, UNSAMPLED, captured
from rdfit.data.sites import label_text
from rdfit.support.arrays import Array
from rdfit.support.errors import DataError, unknown
from rdfit.support.figure_style import COLOURS, GREY, axes, label_ticks, legend, literal
from rdfit.support.fonts import legible

MOST_ROWS = 60
LARGEST_MARK = 110  # square points


class Rows(NamedTuple):
    """The sites, groups or states that run down the figure."""

    labels: list[tuple[Any, ...]]
    catch: Array  # [row, occasion]
    is_sampled: Array  # the same
    site: Array  # its place among the sites that were read, or 0


def nights_table(data: Histories, by: str | None) -> pd.DataFrame:
    """A line for each row of the figure and night: its `label`, `time`, `period` (-1 if unknown) and `catch`.

    The catch of a closed night is NaN.
    """
    data = data.live()
    rows, timeline, nights = _rows(data, by), data.timeline, data.origin.nights
    is_as_read = nights is not None and nights.secondary == timeline.secondary
    times = np.arange(1, timeline.n_occasions + 1)[None].astype(object)
    if nights and is_as_read and nights.site_days is not None and (by is None or len(nights.site_days) == 1):
        times = nights.site_days
    elif nights and is_as_read and nights.site_days is None and len(nights.days) == timeline.n_occasions:
        times = np.array([nights.days], object)
    elif max(timeline.secondary) == 1:
        times = np.array([timeline.labels], object)
    times = times[rows.site if len(times) > 1 else np.zeros_like(rows.site)]
    row, occasion = np.nonzero(pd.notna(times))
    names = np.array([", ".join(map(str, label)) or "All" for label in rows.labels], object)
    catch = np.where(rows.is_sampled, rows.catch, np.nan)[row, occasion]
    table = pd.DataFrame(
        {"label": names[row], "time": times[row, occasion], "period": timeline.period_of[occasion], "catch": catch}
    )
    if not (nights and is_as_read and is_date(str(table["time"].iloc[0]))):
        return table
    name_of = {tuple(map(label_text, label)): name for label, name in zip(rows.labels, names, strict=True)}
    closed = [
        (name, day, -1, np.nan)
        for site, day in nights.closed
        for name in ([name_of.get(tuple(map(label_text, site)))] if site else names)
        if name
    ]
    table = pd.concat([table, pd.DataFrame(closed, columns=table.columns)]) if closed else table
    return table.sort_values("time", kind="stable")


def _rows(data: Histories, by: str | None) -> Rows:
    sites, is_caught = data.timeline.sites, captured(data.codes)
    if by is None and data.key and (data.timeline.unsampled_states or not (sites or data.complete_groups)):
        catch = [np.abs(data.freq) @ (data.codes == data.key.letters[letter]) for letter in data.key.characters]
        is_sampled = np.tile((data.codes != UNSAMPLED).any(axis=0), (len(catch), 1))
        for label, occasions in data.timeline.unsampled_states.items():
            is_sampled[data.key.labels.index(label), list(occasions)] = False
        if not (data.codes == CAUGHT).any():
            return Rows([(label,) for label in data.key.labels], np.array(catch), is_sampled, np.zeros(len(catch), int))
    if by is not None and by not in data.covariates:
        raise DataError(unknown("covariate", by, data.covariates.columns))
    if by in data.origin.faults:
        raise DataError(data.origin.faults[str(by)])
    names = [by] if by else list(sites.keys) if sites and len(sites.keys.columns) else list(data.complete_groups)
    keys = data.covariates[names].astype(object).fillna("unknown")
    group = keys.groupby(names, sort=False).ngroup().to_numpy() if names else np.zeros(len(keys), int)
    if group.max() >= MOST_ROWS:
        raise DataError(f"There are {group.max() + 1} rows to draw, and the limit is {MOST_ROWS}. Draw a subset.")
    keys = keys.iloc[np.unique(group, return_index=True)[1]]
    catch = [np.abs(data.freq[group == g]) @ is_caught[group == g] for g in range(len(keys))]
    is_sampled = np.array([(data.codes[group == g] != UNSAMPLED).any(axis=0) for g in range(len(keys))])
    as_read = data.origin.nights and data.origin.nights.sites
    site = as_read.of(keys) if as_read and set(as_read.keys) <= set(keys) else np.zeros(len(keys), int)
    return Rows(list(map(tuple, keys.to_numpy().tolist())), np.array(catch), is_sampled, site)


@legible
def plot(data: Histories, by: str | None, ax: Any) -> Any:
    table = nights_table(data, by)
    x, times = pd.factorize(table["time"])
    y, labels = pd.factorize(table["label"], sort=True)
    ax = axes(ax, 1.7 + 0.26 * len(labels))
    catch = table["catch"].to_numpy(float)
    largest = min(LARGEST_MARK, max((400 / len(times)) ** 2 * 2, 12))
    area = largest * catch / np.nanmax(catch)
    is_closed, is_empty, has_catch = np.isnan(catch), catch == 0, catch > 0
    small = min(largest, 24)
    caught = ax.scatter(x[has_catch], y[has_catch], area[has_catch].clip(2), COLOURS[0], linewidths=0)
    empty = ax.scatter(x[is_empty], y[is_empty], small, facecolors="none", edgecolors=COLOURS[0], linewidths=0.8)
    closed = ax.scatter(x[is_closed], y[is_closed], small, COLOURS[1], marker="x", linewidths=1.0)
    entries = [(caught, f"Catch, by area (up to {np.nanmax(catch):,.0f})")]
    entries += [(empty, "No catch")] * bool(is_empty.any()) + [(closed, "Not sampled")] * bool(is_closed.any())
    if max(data.occasions.secondary) > 1:
        period = table["period"].to_numpy()
        spans = pd.Series(x[period >= 0]).groupby([y[period >= 0], period[period >= 0]]).agg(["min", "max"])
        bars = ax.barh(
            spans.index.get_level_values(0),
            spans["max"] - spans["min"] + 0.7,
            0.7,
            spans["min"] - 0.35,
            color=GREY,
            alpha=0.18,
            zorder=0,
        )
        entries.append((bars, "Primary period"))
    label_ticks(ax, list(times), 9)
    ax.set_yticks(range(len(labels)), list(map(literal, labels)))
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.set_xlabel("Days of sampling, in order" if is_date(str(times[0])) else "Occasion")
    legend(ax, entries)
    return ax
