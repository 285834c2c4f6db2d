"""What a trapping log says of each site: its intervals, and its covariates by site, visit or night."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from rdfit.data.dates import iso
from rdfit.data.readers import calendars, roles
from rdfit.data.readers.effort import Log
from rdfit.data.readers.reading import Reading
from rdfit.data.sites import Sites
from rdfit.data.timeline import TIME_TABLES
from rdfit.support.arrays import Array

NIGHTS = "nights"  # a covariate of each site and period, unless the name is taken


def describe(log: Log, site: Array, reading: Reading) -> None:
    """Set the sampling, once the timing is final. `site` is each animal's. The log's other columns are covariates."""
    n_occasions, is_paired = len(reading.histories[0]), reading.has_reports
    lengths = reading.timing.get("secondary") or [1] * (n_occasions // (1 + is_paired))
    period = np.repeat(np.arange(len(lengths)), lengths)[log.occasion]
    shape = len(log.keys), len(lengths)
    nights = np.zeros(shape)
    np.add.at(nights, tuple(np.unique([log.site, period, log.occasion], axis=1)[:2]), 1)
    by_period: dict[str, Array] = {}
    by_occasion: dict[str, Array] = {}
    for name, column in log.table.covariates().items():
        cells = pd.Series(np.asarray(column))
        if name in log.table.reading.faults or roles.changes(cells, [log.site, log.occasion]):
            cause = log.table.reading.faults.get(name, f"{name!r} has several values for one site and occasion.")
            reading.say(f"the log's column {name!r} is left out. {cause}")
        elif len(log.keys.columns) and not roles.changes(cells, log.site):
            reading.covariates[name] = cells.groupby(log.site).first().to_numpy()[site]
        elif not roles.changes(cells, [log.site, period]):
            by_period[name] = _grid(cells, log.site, period, shape)
        else:
            by_occasion[name] = _grid(cells, log.site, log.occasion, (shape[0], sum(lengths)))
    tables = [reading.covariates, log.table.columns, *(getattr(reading.given, name) for name in TIME_TABLES)]
    if max(lengths) > 1 and len(lengths) > 1 and not any(NIGHTS in own for own in tables if own is not None):
        by_period[NIGHTS] = nights
    shared = _shared_intervals(reading, len(lengths) - 1 + is_paired)
    intervals, days, visits = np.tile(shared, (shape[0], 1)), None, None
    if log.day is not None:
        days = _grid(pd.Series(map(iso, log.day)), log.site, log.occasion, (shape[0], sum(lengths)))
        at_site, of_visit, day = np.unique([log.site, period, log.day], axis=1)
        visits = at_site, of_visit, np.array(list(map(iso, day)), object)
        if reading.given.intervals is None:
            intervals = _own_intervals(calendars.Visits(at_site, of_visit, day), shared, reading)
    sites = Sites(log.keys, np.pad(nights > 0, ((0, 0), (0, int(is_paired)))), intervals)
    reading.sampling = replace(
        reading.sampling, sites=sites, site_days=days, visits=visits, by_period=by_period, by_occasion=by_occasion
    )


def _own_intervals(visits: calendars.Visits, shared: Array, reading: Reading) -> Array:
    """`[site, interval]`, between the middles of a site's own visits. Reports end on one day at all the sites."""
    middles = reading.middles
    if middles is None:
        middles = calendars.site_middles(visits, shared * reading.unit)
    elif reading.given.until is not None and not reading.sampling.reports_end.n_unsampled:
        middles = np.pad(middles, ((0, 0), (0, 1)), constant_values=middles[:, -1].mean() + shared[-1] * reading.unit)
    else:
        middles = np.column_stack([middles, middles[:, -1] + shared[-1] * reading.unit])
    found = np.diff(middles) / reading.unit
    return np.where(np.isclose(found, shared, rtol=0, atol=1e-8), shared, found)


def _shared_intervals(reading: Reading, count: int) -> Array:
    given = reading.given.intervals
    if isinstance(given, Mapping):
        return np.ones(count)  # they replace these
    gaps = np.array(reading.timing.get("intervals", np.ones(count)) if given is None else given, float)
    return gaps[gaps != 0]


def _grid(cells: pd.Series, site: Array, time: Array, shape: tuple[int, int]) -> Array:
    """`[site, time]`, missing where the log has no row."""
    table = cells.groupby([site, time]).first().unstack()
    return table.reindex(index=range(shape[0]), columns=range(shape[1])).to_numpy()
