"""A data set in words and tables."""

import numpy as np
import pandas as pd

from rdfit.data import account, fates, states
from rdfit.data.contents import Contents, Histories, require_trapping
from rdfit.data.histories import FOUND_DEAD, MISSED, resighted
from rdfit.data.marray import whole
from rdfit.data.origin import FRAME
from rdfit.data.timeline import Timeline
from rdfit.data.trapping import TRAP
from rdfit.support.errors import listing

Tables = dict[str, pd.DataFrame]


def _n_deaths(data: Contents) -> float:
    """The animals found dead, or the nests that failed."""
    assert isinstance(data, Histories)
    return data.freq @ (data.codes == (MISSED if data.coding == fates.NEST else FOUND_DEAD)).any(axis=1)


def _n_sightings(data: Contents) -> float:
    """An animal counts once in each interval."""
    assert isinstance(data, Histories)
    return np.abs(data.freq) @ resighted(data.codes).sum(axis=1)


def headline(data: Contents) -> str:
    source = "" if data.source in ("", FRAME) else f"{data.source}: "
    n = f"{data.n_animals:,.0f}"
    if data.coding == fates.NEST:
        return f"{source}{n} nests over {data.occasions.n_occasions} days, {_n_deaths(data):,.0f} failed"
    deaths = f", {_n_deaths(data):,.0f} found dead" if data.coding in fates.PAIRED else ""
    deaths += f", {_n_sightings(data):,.0f} resightings" if data.coding == fates.RESIGHT else ""
    return f"{source}{n} animals, {data.n_captures:,.0f} captures, {data.occasions.describe()}{deaths}"


def sentence(data: Contents) -> str:
    """For a methods paragraph."""
    n, k = f"{data.n_animals:,.0f}", data.occasions.n_occasions
    if data.coding == fates.NEST:
        return f"We followed {n} nests over {k} days, and {_n_deaths(data):,.0f} failed."
    if data.coding in fates.PAIRED:
        marked = f"We marked {n} animals on {k} occasions, and {_n_deaths(data):,.0f} were found dead."
        seen = f" Between the occasions, there were {_n_sightings(data):,.0f} resightings."
        return marked + seen * (data.coding == fates.RESIGHT)
    made = f"We made {data.n_captures:,.0f} captures of {n} animals in {data.occasions.describe()}."
    has_calendars = isinstance(data, Histories) and data.timeline.sites and data.has_gaps()
    own = " Each site entered with the occasions on which it was sampled, and with its own intervals."
    return made + own * bool(has_calendars or not data.timeline.clock.is_shared)


def facts(data: Contents) -> list[str]:
    lines, timeline = [headline(data)], data.timeline
    if set(timeline.intervals) - {1.0}:
        lines.append("Intervals: " + ", ".join(f"{gap:.4g}" for gap in timeline.intervals))
    if timeline.clock.has_long_intervals:
        heading = "Steps" if timeline.clock.is_shared else "Steps, at most"
        lines.append(f"{heading}: {listing(timeline.clock.most_steps, 30)}. A step is {step_in_words(timeline)}.")
    if not isinstance(data, Histories):
        return [*lines, "Summary counts only: there are no whole histories."]
    lines += filter(None, [account.in_words(data.origin.account)])
    if lost := -data.freq[data.freq < 0].sum():
        lines.append(f"Losses on capture: {lost:,g}")
    if data.trapping:
        lines.append(f"Traps: {data.trapping.describe()}")
    if data.key:
        lines.append(f"States: {listing(data.key.labels, 20)}")
    for label, occasions in timeline.unsampled_states.items():
        lines.append(
            f"State {label} was not sampled on occasion {listing(np.add(occasions, 1), 12)}, so its p is 0 then."
        )
    for name in data.groups:
        n_lacking = np.abs(data.freq) @ (data.factor(name)[0] < 0)
        pooled = f"; not known for {n_lacking:,g} animals, so counts and tests pool its levels" * bool(n_lacking)
        lines.append(f"Group {name}: {listing(data.factor(name)[1], 12)}{pooled}")
    others = [name for name in data.covariates if name not in data.groups]
    others += [*timeline.period_covariates, *timeline.occasion_covariates]
    return lines + ([f"Covariates: {listing(others, 12)}"] if others else [])


def step_in_words(timeline: Timeline) -> str:
    """Such as "1 year", or "about 1 year (0.87 to 1.13)"."""
    clock = timeline.clock
    lengths = clock.step_lengths[:, : max(len(timeline.intervals) - timeline.closing, 1)]
    median = np.median(lengths)
    is_nearly_whole = lengths.min() < lengths.max() and abs(median - round(median)) < median / 50
    usual, least, most = (
        f"{own:.3g}" for own in (round(median) if is_nearly_whole else median, lengths.min(), lengths.max())
    )
    name = f"{timeline.unit}{'s' * (usual != '1')}" if timeline.unit else f"unit{'s' * (usual != '1')} of time"
    if least == most:
        return f"{usual} {name}"
    if not clock.has_long_intervals and lengths.max() > 1.5 * lengths.min():
        return f"one whole interval, of {least} to {most} {timeline.unit + 's' if timeline.unit else 'units of time'}"
    return f"about {usual} {name} ({least} to {most})"


def sampling(data: Histories) -> pd.DataFrame:
    (groups, counts), k = data.strata(), data.occasions.n_periods
    occasions = np.add.reduceat(data.searched().astype(int), data.timeline.starts, axis=1)
    intervals = data.time_to_next(np.nan)
    columns = {"occasions": occasions, "caught": whole(np.array([own.caught for own in counts])), "interval": intervals}
    clock = data.timeline.clock
    if clock.has_long_intervals:
        steps = np.broadcast_to(clock.counts[clock.rows(data.site_of_groups())], intervals[:, 1:].shape)
        columns["steps"] = np.pad(steps.astype(float), ((0, 0), (0, 1)), constant_values=np.nan)
    table = groups.merge(pd.DataFrame({"time": data.occasions.labels}), how="cross")
    return table.assign(**{name: values[:, :k].ravel() for name, values in columns.items()})


def known_alive(data: Histories) -> pd.DataFrame:
    table = data.strata()[0].merge(pd.DataFrame({"time": data.occasions.labels}), how="cross")
    return table.assign(known_alive=whole(data.known_alive()).ravel())


def captures(data: Histories) -> pd.DataFrame:
    trapping = require_trapping(data, "captures")
    timeline = data.timeline
    each = np.repeat(np.arange(len(trapping.detections.row)), trapping.detections.times)
    row, occasion, trap, _ = trapping.detections.take(each)
    columns = {"id": row + 1 if data.origin.ids is None else data.origin.ids[row], "occasion": occasion + 1}
    if timeline.declared and timeline.n_periods > 1:
        period = timeline.period_of[occasion]
        columns["session"] = np.array(timeline.labels, object)[period].tolist()
        columns["occasion"] = columns.pop("occasion") - timeline.starts[period]
    columns[TRAP] = trapping.traps[TRAP].to_numpy()[trap]
    if (data.freq < 0).any():
        is_last = np.append(row[1:] != row[:-1], True)
        columns["lost"] = (is_last & (data.freq[row] < 0)).astype(int)
    usable = data.covariates.drop(columns=[*data.origin.faults, *columns], errors="ignore").iloc[row]
    changing = trapping.by_session.drop(columns=list(usable), errors="ignore").iloc[each]
    return pd.concat([pd.DataFrame(columns), *(own.reset_index(drop=True) for own in (usable, changing))], axis=1)


def named_tables(data: Contents) -> Tables:
    """Every table that applies, by the name that it has in JSON."""
    was_read = isinstance(data, Histories) and data.origin.account
    of_rows = {"account": account.as_table(data.origin.account)} if isinstance(data, Histories) and was_read else {}
    if isinstance(data, Histories) and data.coding == fates.NEST:
        return of_rows | {"nests": fates.nests_by_fate(data.codes, data.freq)}
    live, labels = data.live(), list(data.occasions.labels)
    tables = {"periods": _by_period(live), "occasions": _by_occasion(live), "m_array": live.counts().table(labels)}
    if isinstance(data, Histories) and data.coding in fates.PAIRED:
        tables["recoveries"] = fates.recoveries(data.codes, data.freq, data.counts().released, labels)
    if isinstance(data, Histories) and data.timeline.sites:
        tables["sampling"] = sampling(data)
    if isinstance(data, Histories) and data.key:
        codes = data.live().collapsed().codes
        tables["by_state"] = states.captures_by_state(codes, data.freq, data.key, labels)
        tables["moves"] = states.moves_seen(codes, data.freq, data.key)
    return of_rows | tables


HEADINGS = {
    "account": "Where the rows went",
    "nests": "Nests, and the days that they were known to survive",
    "periods": "Captures by period",
    "occasions": "Captures by occasion",
    "m_array": "m-array",
    "sampling": "Sampling of each group",
    "recoveries": "Found dead, by last release",
    "by_state": "Captures by state",
    "moves": "Moves seen, from one capture to the next",
}


def described_tables(data: Contents) -> Tables:
    """What `describe` shows, by heading."""
    if data.coding != fates.CAPTURES:
        return reported_tables(data)
    idle = {"occasions": max(data.timeline.secondary) == 1, "m_array": data.timeline.n_periods == 1}
    return {HEADINGS[name]: table for name, table in named_tables(data).items() if not idle.get(name)}


def reported_tables(data: Contents) -> Tables:
    """What a report shows, by heading. Each group has an m-array of its own, unless the marked are only found dead."""
    tables: Tables = {}
    one_period = data.occasions.n_periods == 1
    for name, table in named_tables(data).items():
        if name == "m_array":
            only_dead = data.coding in fates.PAIRED and not data.counts().marked.any()
            tables |= {} if one_period or only_dead else _m_arrays(data.live())
        elif name != ("periods" if one_period else "occasions"):
            tables[HEADINGS[name]] = table
    return tables


def _m_arrays(data: Contents) -> Tables:
    tables, (groups, counts) = {}, data.strata()
    for (_, levels), own in zip(groups.astype(object).iterrows(), counts, strict=True):
        heading = ", ".join(["m-array", *(f"{name} {level}" for name, level in levels.items())])
        tables[heading] = own.triangle(data.timeline.labels)
    return tables


def _by_period(data: Contents) -> pd.DataFrame:
    counts = data.counts()
    columns = {"caught": counts.caught, "new": counts.unmarked, "recaptured": counts.marked, "lost": counts.lost}
    return pd.DataFrame({"period": list(data.timeline.labels)} | {name: whole(n) for name, n in columns.items()})


def _by_occasion(data: Contents) -> pd.DataFrame:
    period, night = np.nonzero(data.timeline.held)
    labels = [data.timeline.labels[j] for j in period]
    return pd.DataFrame({"period": labels, "occasion": night + 1, "caught": whole(data.by_occasion())})
