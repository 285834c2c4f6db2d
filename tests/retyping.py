"""Simulated studies, typed up in the ways that people keep them. None of rdfit's machinery is used."""

import csv
import datetime
import io
from dataclasses import dataclass, field

import numpy as np
import openpyxl
import pandas as pd

MARKS = [("1", "0"), ("Y", "N"), ("X", "O"), ("T", "F"), ("yes", "no"), ("x", ""), ("TRUE", "FALSE")]
CLOCKS = {  # the heading of a long table's column, and the label of period t
    "counted": ("occasion", lambda t: str(t + 1)),
    "years": ("year", lambda t: str(1997 + t)),
    "short years": ("year", lambda t: f"{(97 + t) % 100:02d}"),
    "winters": ("season", lambda t: f"{1997 + t}/{(98 + t) % 100:02d}"),
    "months": ("month", lambda t: str((10 + t) % 12 + 1)),
    "year and month": ("session", lambda t: f"{2020 + (10 + t) // 12}{(10 + t) % 12 + 1:02d}"),
    "dates": ("date", lambda t: f"{1997 + t}-05-20"),
    "day first": ("date", lambda t: f"20/05/{1997 + t}"),
    "old dates": ("date", lambda t: f"5/20/{57 + t}"),
    "east asian": ("date", lambda t: f"{1997 + t}年5月20日"),
}


@dataclass
class Sheet:
    """What was typed, and the arguments with which its owner would answer a refusal."""

    table: pd.DataFrame
    times: list[str]  # the columns of a wide sheet's occasions
    is_long: bool
    answers: dict = field(default_factory=dict)
    above: list = field(default_factory=list)
    below: list = field(default_factory=list)


def study(seed, n_periods, n_animals=90):
    """A row for each animal. Some die at their last capture, and some were not weighed."""
    rng, rows = np.random.default_rng(seed), []
    for animal in range(n_animals):
        history = "0" * (animal % n_periods) + "1"
        while len(history) < n_periods and rng.random() < 0.7:
            history += "01"[int(rng.random() < 0.8)]
        mass = float(rng.integers(850, 1300))
        rows.append((f"B{animal + 101}", history.ljust(n_periods, "0"), rng.choice(["Female", "Male"]), mass, 1))
    return pd.DataFrame(rows, columns=["id", "ch", "sex", "mass", "freq"])


def typed(truth, layout, clock, marks):
    heading, label = CLOCKS[clock]
    table = pd.DataFrame({"Ring": truth["id"], "sex": truth["sex"], "mass": truth["mass"].map("{:.0f}".format)})
    times = [label(t) for t in range(len(truth["ch"][0]))]
    if layout == "ch":
        return Sheet(table.assign(ch=truth["ch"]), [], False)
    if layout == "wide":
        cells = {time: [marks[ch[t] == "0"] for ch in truth["ch"]] for t, time in enumerate(times)}
        return Sheet(table.assign(**cells), times, False)
    captures = [table[truth["ch"].str[t] == "1"].assign(**{heading: time}) for t, time in enumerate(times)]
    return Sheet(pd.concat(captures, ignore_index=True), [], True)


def record_numbers(sheet, truth):
    sheet.table.insert(0, "ID", [str(row + 1) for row in range(len(sheet.table))])


def whether_tagged(sheet, truth):
    sheet.table.insert(0, "Tag", np.where(sheet.table["Ring"].str[-1] < "5", "yes", "no"))


def times_caught(sheet, truth):
    totals = dict(zip(truth["id"], truth["ch"].str.count("1").astype(str), strict=True))
    sheet.table["Count"] = sheet.table["Ring"].map(totals)


def radio_frequencies(sheet, truth):
    sheet.table["freq"] = sheet.table["Ring"].map(lambda ring: f"150.{ring[1:]}")


def deaths_in_words(sheet, truth):
    truth.loc[truth.index % 7 == 3, "freq"] = -1
    is_last = ~sheet.table["Ring"].duplicated(keep="last")
    died = sheet.table["Ring"].isin(truth["id"][truth["freq"] < 0]) & is_last
    sheet.table["status"] = np.where(died, "Dead", "released")
    sheet.answers["lost"] = {"status": ["Dead"]}


def coded_missing(sheet, truth):
    truth.loc[[4, 11], "mass"] = np.nan
    sheet.table.loc[sheet.table["Ring"].isin(truth["id"][[4, 11]]), "mass"] = "-999"
    sheet.answers["missing"] = [-999]


def thousands_with_points(sheet, truth):
    sheet.table["mass"] = sheet.table["mass"].str.replace(r"^1(\d{3})$", r"1.\1", regex=True)
    sheet.answers["decimal"] = ","


def animal_on_two_rows(sheet, truth):
    if sheet.times:
        row = truth.index[(truth["ch"].str[:2] == "11") & (truth["freq"] > 0)][0]
        missed = sheet.table.loc[1, sheet.times[0]]
        again = sheet.table.loc[[row]].assign(**{sheet.times[0]: missed})
        sheet.table.loc[row, sheet.times[1:]] = missed
        sheet.table = pd.concat([sheet.table, again], ignore_index=True)
        sheet.answers["freq"] = False  # a count of captures no longer agrees with its row


def unmarked_animals(sheet, truth):
    if sheet.is_long:
        sheet.table = pd.concat([sheet.table.head(2).assign(Ring="new"), sheet.table], ignore_index=True)
        sheet.answers["drop_ids"] = ["new"]


def slips_of_case(sheet, truth):
    sheet.table.loc[sheet.table.index % 9 == 5, "sex"] = sheet.table["sex"].str.lower()


def ditto_marks(sheet, truth):
    sheet.table["sex"] = sheet.table["sex"].mask(sheet.table["sex"] == sheet.table["sex"].shift(), '"')


def title(sheet, truth):
    sheet.above = [["Dippers of the Rhône’s streams"], []]


def totals(sheet, truth):
    sheet.below = [["Total"] + [str(len(truth)) if name in sheet.times else "" for name in sheet.table.columns[1:]]]


HABITS = [  # in the order in which they are applied
    times_caught, radio_frequencies, deaths_in_words, thousands_with_points, coded_missing, animal_on_two_rows,
    unmarked_animals, whether_tagged, record_numbers, slips_of_case, ditto_marks, title, totals,
]  # fmt: skip


def saved(sheet, form):
    """`form` is "xlsx", or a separator and an encoding."""
    rows = [*sheet.above, list(sheet.table), *sheet.table.to_numpy().tolist(), *sheet.below]
    if form != "xlsx":
        csv.writer(text := io.StringIO(), delimiter=form[0]).writerows(rows)
        return text.getvalue().encode(form[1] if "年" not in text.getvalue() else "utf-8")
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(list(map(_as_a_spreadsheet_takes_it, row)))
    book.save(content := io.BytesIO())
    return content.getvalue()


def _as_a_spreadsheet_takes_it(text):
    if text.isdecimal() and len(text) < 4:
        return int(text)
    return datetime.datetime.fromisoformat(text) if text.endswith("-05-20") else text or None
