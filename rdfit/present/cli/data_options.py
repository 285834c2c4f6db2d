"""The options that say which data to read, and how."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import rdfit
from rdfit.present.cli.shared import Steps, numbers, state_codes, words
from rdfit.support.errors import RdfitError

Text = str | None
Texts = list[str] | None


@dataclass
class DataOptions:
    files: Annotated[list[Path] | None, Argument(help="A study file; or CSV, TSV, xlsx or MARK .inp.")] = None
    example: Annotated[Text, Option(help="peromyscus_grid1, peromyscus_grid2 or microtus, in place of a file.")] = None
    secondary: Annotated[Text, Option(help="Occasions in each primary period: 2,2,4 or 2x7.")] = None
    intervals: Annotated[Text, Option(help="Times between primary periods, or MARK's list with zeros.")] = None
    steps: Steps = None
    groups: Annotated[
        list[str] | None, Option(help="A column of strata; for .inp, labels for the counts: sex=M,F.")
    ] = None
    covariates: Annotated[Text, Option(help="For .inp, names of the columns after the counts; else those to keep.")] = (
        None
    )
    id: Annotated[Text, Option(help="The column that names the animal; several, as in site,tag; or 'none'.")] = None
    date: Annotated[Text, Option(help="Long table: the column of dates, or year,month,day.")] = None
    session: Annotated[Text, Option(help="Long table: the column of primary periods.")] = None
    occasion: Annotated[Text, Option(help="Long table: the column of occasions. Wide sheet: all its occasions.")] = None
    freq: Annotated[Text, Option(help="The column that counts animals, or 'none'.")] = None
    lost: Annotated[
        Texts, Option(help="Losses on capture: a 0/1 column, words as in fate=dead,removed, or 'none'.")
    ] = None
    days: Annotated[Texts, Option(help="Every trapping day, comma-separated; or each site's: north=2024-05-01,...")] = (
        None
    )
    effort: Annotated[Text, Option(help="The trapping log's file; or 'true', if the table is its own log.")] = None
    rota: Annotated[
        Text, Option(help="Without a log: the column of sites sampled only when they had a capture, or 'none'.")
    ] = None
    start: Annotated[Text, Option(help="For collars: the column of the dates on which they were put on.")] = None
    end: Annotated[Text, Option(help="For collars: the column of their last dates.")] = None
    until: Annotated[Text, Option(help="The last day on which deaths and sightings were collected.")] = None
    dayfirst: Annotated[bool | None, Option("--dayfirst/--monthfirst", help="How to read 03/04/2020.")] = None
    time_unit: Annotated[Text, Option(help="day, week, month or year, for intervals from dates.")] = None
    match_case: Annotated[bool | None, Option("--match-case/--any-case", help="Whether Rb and rB differ.")] = None
    sheet: Annotated[Text, Option(help="The worksheet.")] = None
    layout: Annotated[Text, Option(help="ch, wide, long, inp, rdsurviv, headed, capture, nest or checks.")] = None
    period_labels: Annotated[Text, Option(help="Years or names for the periods, comma-separated.")] = None
    period_covariate: Annotated[list[str] | None, Option(help="A value for each period: temp=4.1,2.5; or a file.")] = (
        None
    )
    occasion_covariate: Annotated[
        list[str] | None, Option(help="A value for each occasion: traps=80,75; or a file.")
    ] = None
    interval_covariate: Annotated[list[str] | None, Option(help="A value for each interval: flood=0,1; or a file.")] = (
        None
    )
    initial_age: Annotated[Text, Option(help="Age at first capture: a number, or a column.")] = None
    period: Annotated[
        list[str] | None,
        Option(
            help="year, month, week or day: periods by the calendar. A number: only that period, as a closed study."
        ),
    ] = None
    year_start: Annotated[int | None, Option(help="With --period year, the month in which a year begins.")] = None
    caught: Annotated[
        Text,
        Option(help="Long table: the 0/1 column that says whether it was caught, or 'none'. Wide: 'true' for counts."),
    ] = None
    drop_ids: Annotated[Texts, Option(help="Ids to leave out: unmarked,new. With '', all are kept.")] = None
    encoding: Annotated[Text, Option(help="The text's encoding, such as cp1250, if it is not recognised.")] = None
    coding: Annotated[Text, Option(help="live-dead for MARK's LD pairs; live-dead-resight for Barker's.")] = None
    dead: Annotated[Texts, Option(help="Long table: animals found dead, given as for --lost.")] = None
    seen: Annotated[Texts, Option(help="Long table: sightings between occasions, given as for --lost.")] = None
    states: Annotated[Text, Option(help="The states' codes: 123, or north,south, or 1=north,2=south.")] = None
    state: Annotated[Text, Option(help="Long table: the column of states or sites.")] = None
    unknown: Annotated[Text, Option(help="The code for a capture whose state is not known.")] = None
    state_conflict: Annotated[Text, Option(help="For two states in one period: first, last or unknown.")] = None
    missing: Annotated[Text, Option(help="Codes for a missing covariate: -999,nr. With '', no number is one.")] = None
    decimal: Annotated[Text, Option(help="The decimal mark, . or , where a number such as 1.250 leaves it open.")] = (
        None
    )
    swapped: Annotated[
        bool | None, Option("--swapped/--not-swapped", help="Whether a spreadsheet exchanged some days and months.")
    ] = None
    overnight: Annotated[
        bool | None,
        Option("--overnight/--not-overnight", help="Whether each occasion is a night that passes midnight."),
    ] = None
    trap: Annotated[Text, Option(help="With --traps: the column that says in which trap each capture was.")] = None
    traps: Annotated[
        Text, Option(help="A file of every trap, with x and y; or a grid's last label and spacing: J10@15.")
    ] = None
    detector: Annotated[Text, Option(help="With --traps: multi, single, proximity or count.")] = None
    grid: Annotated[Text, Option(help="With --traps: the column of separate grids, or 'none'.")] = None
    where: Annotated[Texts, Option(help="The rows that are captures: \"species == 'PELE'\".")] = None
    ignore: Annotated[Texts, Option(help="Columns that say nothing of identity, fates or sampling.")] = None
    alive: Annotated[Texts, Option(help="Words that mean neither a death nor a loss: fate=shed,lapsed.")] = None
    aliases: Annotated[Texts, Option(help="Replaced tags: a file of two columns, or new=old.")] = None
    unsampled: Annotated[
        Texts, Option(help="Not sampled: status=flooded in a log; occasions of a wide sheet; or 'none'.")
    ] = None
    history: Annotated[Text, Option(help="The column of histories, if it is not called ch.")] = None
    coordinates: Annotated[Text, Option(help="With --traps: their columns of x and y.")] = None
    length_unit: Annotated[Text, Option(help="With --traps: m, km, cm, ft, yd or mi.")] = None
    operation: Annotated[Text, Option(help="With --traps: their columns that say when each was open.")] = None
    drop_occasions: Annotated[Text, Option(help="Occasions to leave out of every period: 1,-1 for both ends.")] = None
    pool: Annotated[Text, Option(help="first or last: pool each period's occasions, apart from that one.")] = None

    def load(self) -> Any:
        if bool(self.files) == bool(self.example):
            raise RdfitError("Give a data file, or --example NAME (such as peromyscus_grid2), but not both.")
        data = self._example(self.example) if self.example else rdfit.read(self._source(), **self._arguments())
        if self.drop_occasions or self.pool:
            data = self._with_fewer_occasions(data)
        chosen = [int(text) for text in self.period or [] if _is_count(text)]
        return data.session(chosen[-1]) if chosen else data

    def draft(self, to: Path, overwrite: bool) -> list[Any]:
        """Write the study file, and give its questions."""
        if not self.files or self.example:
            raise RdfitError("Give the file of captures.")
        if self.drop_occasions or self.pool or any(map(_is_count, self.period or [])):
            raise RdfitError(
                "--pool, --drop-occasions and a numbered --period act on data that are read. Give them later."
            )
        return rdfit.init(self._source(), to, overwrite=overwrite, **self._arguments())

    def paths(self) -> list[Path]:
        """Every argument that may name a file."""
        tables = (self.files, self.aliases, self.period_covariate, self.occasion_covariate, self.interval_covariate)
        return [Path(name) for name in (self.traps, self.effort, *(n for names in tables for n in names or [])) if name]

    def _source(self) -> Any:
        names = list(map(str, self.files or []))
        return names[0] if len(names) == 1 else names

    def _with_fewer_occasions(self, data: Any) -> Any:
        if not isinstance(data, rdfit.Encounters):
            raise RdfitError("--pool and --drop-occasions need whole capture histories, and these data are a summary.")
        if self.drop_occasions:
            data = data.drop_occasions(*_typed(words(self.drop_occasions)))
        return data.pool(self.pool) if self.pool else data

    def _calendar(self) -> Text:
        return next((text for text in reversed(self.period or []) if not _is_count(text)), None)

    def _timing(self) -> dict[str, Any]:
        return {
            "intervals": numbers("--intervals", self.intervals),
            "steps": self.steps,
            "period_labels": _typed(words(self.period_labels)),
            "period_covariates": self._table("--period-covariate", self.period_covariate),
            "occasion_covariates": self._table("--occasion-covariate", self.occasion_covariate),
            "interval_covariates": self._table("--interval-covariate", self.interval_covariate),
        }

    def _table(self, option: str, items: Texts) -> Any:
        is_file = self.files and items and len(items) == 1 and "=" not in items[0]
        return items[0] if items and is_file else _named(option, items, True)

    def _example(self, name: str) -> Any:
        allowed = (
            "example",
            "pool",
            "drop_occasions",
            "period",
            "intervals",
            "steps",
            "period_labels",
            "period_covariate",
            "occasion_covariate",
            "interval_covariate",
        )
        idle = [f.name for f in fields(self) if f.name not in allowed and getattr(self, f.name) not in (f.default, [])]
        if idle:
            raise RdfitError(f"--{idle[0].replace('_', '-')} applies to a file, not to --example.")
        if self._calendar():
            raise RdfitError(f"--period {self._calendar()} applies to a file with dates, not to --example.")
        return rdfit.datasets.load(name, **{name: own for name, own in self._timing().items() if own is not None})

    def _arguments(self) -> dict[str, Any]:
        def one_or_many(text: Text) -> Any:
            names = words(text)
            return names[0] if names and len(names) == 1 else names

        labelled = any("=" in group for group in self.groups or [])
        columns = words(",".join(self.groups or []) or None)
        every_day = ",".join(self.days or []) or None
        plain = (
            "session", "dayfirst", "time_unit", "match_case", "sheet", "layout", "year_start", "encoding",
            "coding", "state", "unknown", "state_conflict", "decimal", "swapped", "overnight", "start", "end",
            "trap", "detector", "until", "traps", "history", "length_unit",
        )  # fmt: skip
        return {name: getattr(self, name) for name in plain} | self._timing() | {
            "secondary": numbers("--secondary", self.secondary),
            "groups": _named("--groups", self.groups, False) if labelled else columns,
            "covariates": words(self.covariates),
            "date": one_or_many(self.date),
            "occasion": one_or_many(self.occasion),
            "id": one_or_many(self.id) if self.id != "none" else False,
            "rota": one_or_many(self.rota) if self.rota != "none" else False,
            "effort": True if self.effort == "true" else self.effort,
            "where": _conjunction(self.where or []),
            "ignore": _all_words(self.ignore),
            "alive": _named("--alive", self.alive, False),
            "aliases": _aliases(self.aliases or []),
            "unsampled": _unsampled(self.unsampled or []),
            "coordinates": words(self.coordinates),
            "operation": one_or_many(self.operation),
            "grid": _column(self.grid),
            "freq": _column(self.freq),
            "lost": _rows("--lost", self.lost),
            "dead": _rows("--dead", self.dead),
            "seen": _rows("--seen", self.seen),
            "missing": words(self.missing) if self.missing != "" else [],
            "period": self._calendar(),
            "states": state_codes(self.states),
            "caught": True if self.caught == "true" else _column(self.caught),
            "drop_ids": _all_words(self.drop_ids),
            "days": _named("--days", self.days, True) if "=" in "".join(self.days or []) else _typed(words(every_day)),
            "initial_age": None if self.initial_age is None else _typed([self.initial_age])[0],
        }  # fmt: skip


def _all_words(items: Texts) -> list[str] | None:
    """Those of an option that may be given several times. An empty one has none."""
    return [word for item in items if item for word in words(item) or []] if items else None


def _conjunction(parts: list[str]) -> Text:
    return " and ".join(f"({part})" if len(parts) > 1 else part for part in parts) or None


def _unsampled(items: list[str]) -> Any:
    if items == ["none"]:
        return False
    return _named("--unsampled", items, False) if "=" in "".join(items) else _all_words(items)


def _aliases(items: list[str]) -> Any:
    """A file, or pairs."""
    if len(items) == 1 and "=" not in items[0]:
        return items[0]
    return [
        (mark, other) for mark, others in (_named("--aliases", items, False) or {}).items() for other in others
    ] or None


def _column(text: Text) -> str | bool | None:
    return False if text == "none" else text


def _rows(option: str, items: Texts) -> Any:
    """A 0/1 column, or the values of columns."""
    if items and len(items) == 1 and "=" not in items[0]:
        return _column(items[0])
    return _named(option, items, False)


def _is_count(text: str) -> bool:
    return text.removeprefix("-").isdecimal()


def _typed(texts: list[str] | None) -> Any:
    """Numbers if they all are; a blank or NA among them is missing."""
    for kind in (int, float):
        try:
            return texts and [float("nan") if text in ("", "NA") else kind(text) for text in texts]
        except ValueError:
            continue
    return texts


def _named(option: str, items: list[str] | None, typed: bool) -> dict[str, Any] | None:
    if not items:
        return None
    pairs = [item.partition("=") for item in items]
    if not all(name and equals for name, equals, _ in pairs):
        raise RdfitError(f"{option} takes a name and its values, such as sex=M,F.")
    found: dict[str, list[str]] = {}
    for name, _, values in pairs:  # a name that is given twice keeps both lists
        found.setdefault(name.strip(), []).extend(words(values) or [])
    return {name: _typed(values) if typed else values for name, values in found.items()}
