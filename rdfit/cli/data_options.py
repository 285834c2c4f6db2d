"""The options that say which data to read, and how."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import rdfit
from rdfit.cli.shared import numbers, words
from rdfit.support.errors import RdfitError

Text = str | None


@dataclass
class DataOptions:
    file: Annotated[Path | None, Argument(help="A CSV, TSV, xlsx or MARK .inp file.")] = None
    example: Annotated[Text, Option(help="peromyscus_grid1, peromyscus_grid2 or microtus, in place of a file.")] = None
    secondary: Annotated[Text, Option(help="Occasions in each primary period: 2,2,4 or 2x7.")] = None
    intervals: Annotated[Text, Option(help="Times between primary periods, or MARK's list with zeros.")] = None
    groups: Annotated[
        list[str] | None, Option(help="A column of strata; for .inp, labels for the counts: sex=M,F.")
    ] = None
    covariates: Annotated[Text, Option(help="For .inp, names of the columns after the counts; else those to keep.")] = (
        None
    )
    id: Annotated[Text, Option(help="The column that names the animal.")] = None
    date: Annotated[Text, Option(help="Long table: the column of dates, or year,month,day.")] = None
    session: Annotated[Text, Option(help="Long table: the column of primary periods.")] = None
    occasion: Annotated[Text, Option(help="Long table: the column of occasions. Wide sheet: all its occasions.")] = None
    freq: Annotated[Text, Option(help="The column that counts animals, or 'none'.")] = None
    lost: Annotated[Text, Option(help="A 0/1 column that marks losses on capture.")] = None
    days: Annotated[Text, Option(help="Every trapping day, comma-separated.")] = None
    dayfirst: Annotated[bool | None, Option("--dayfirst/--monthfirst", help="How to read 03/04/2020.")] = None
    time_unit: Annotated[Text, Option(help="day, week, month or year, for intervals from dates.")] = None
    match_case: Annotated[bool, Option("--match-case", help="Keep ids and labels apart that differ in case.")] = False
    sheet: Annotated[Text, Option(help="The worksheet.")] = None
    layout: Annotated[Text, Option(help="ch, wide, long, inp, rdsurviv, headed or capture.")] = None
    period_labels: Annotated[Text, Option(help="Years or names for the periods, comma-separated.")] = None
    period_covariate: Annotated[list[str] | None, Option(help="A value for each period: temp=4.1,2.5,...")] = None
    occasion_covariate: Annotated[list[str] | None, Option(help="A value for each occasion: effort=80,75,...")] = None
    initial_age: Annotated[Text, Option(help="Age at first capture: a number, or a column.")] = None
    period: Annotated[int | None, Option(help="Use only this primary period, as a closed study.")] = None

    def load(self) -> Any:
        if (self.file is None) == (self.example is None):
            raise RdfitError("Give a data file, or --example NAME (such as peromyscus_grid2), but not both.")
        data = self._example(self.example) if self.example else rdfit.read(str(self.file), **self._arguments())
        return data if self.period is None else data.session(self.period)

    def _timing(self) -> dict[str, Any]:
        return {
            "intervals": numbers("--intervals", self.intervals),
            "period_labels": _typed(words(self.period_labels)),
            "period_covariates": _named("--period-covariate", self.period_covariate, True),
            "occasion_covariates": _named("--occasion-covariate", self.occasion_covariate, True),
        }

    def _example(self, name: str) -> Any:
        allowed = ("example", "period", "intervals", "period_labels", "period_covariate", "occasion_covariate")
        if idle := [f.name for f in fields(self) if f.name not in allowed and getattr(self, f.name) != f.default]:
            raise RdfitError(f"--{idle[0].replace('_', '-')} applies to a file, not to --example.")
        return rdfit.datasets.load(name, **self._timing())

    def _arguments(self) -> dict[str, Any]:
        def one_or_many(text: Text) -> Any:
            return words(text) if text and "," in text else text

        labelled = any("=" in group for group in self.groups or [])
        columns = words(",".join(self.groups or []) or None)
        plain = ("id", "session", "lost", "dayfirst", "time_unit", "match_case", "sheet", "layout")
        return {name: getattr(self, name) for name in plain} | self._timing() | {
            "secondary": numbers("--secondary", self.secondary),
            "groups": _named("--groups", self.groups, False) if labelled else columns,
            "covariates": words(self.covariates),
            "date": one_or_many(self.date),
            "occasion": one_or_many(self.occasion),
            "freq": False if self.freq == "none" else self.freq,
            "days": _typed(words(self.days)),
            "initial_age": None if self.initial_age is None else _typed([self.initial_age])[0],
        }  # fmt: skip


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
    return {name.strip(): _typed(words(values)) if typed else words(values) for name, _, values in pairs}
