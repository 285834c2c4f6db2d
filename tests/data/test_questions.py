"""A misleading sheet gets a question, and the true answer gives the tidy sheet's data however it is typed."""

import ast
import json
import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tidy_studies

import rdfit
from rdfit.present.cli import main

SAMPLES = Path(__file__).parents[1] / "samples"


def grids(seed=1, *, in_turn=True, n=40):
    """Three grids, each trapped for three nights in four months."""
    rng, rows, log = np.random.default_rng(seed), [], []
    for place, grid in enumerate(["Ash", "Elm", "Oak"]):
        for month in (5, 6, 7, 8):
            for night in range(3):
                day = f"2024-{month:02}-{3 + 5 * place * in_turn + night:02}"
                log.append((grid, day))
                rows += [(f"{grid[0]}{i}", day, grid) for i in range(n) if rng.random() < 0.4]
    return pd.DataFrame(rows, columns=["tag", "date", "Fläche"]), pd.DataFrame(log, columns=["Fläche", "date"])


def one_grid(seed=1):
    return grids(seed)[0].query("Fläche == 'Ash'").drop(columns="Fläche").reset_index(drop=True)


def at_traps(seed=1, is_open=None):
    traps = rdfit.trap_grid("F6", 20)
    rng, xy, rows = np.random.default_rng(seed), traps[["x", "y"]].to_numpy(), []
    for animal, centre in enumerate(rng.uniform(-30, 130, (90, 2))):
        for night in range(5):
            hazard = (
                0.3 * np.exp(-((xy - centre) ** 2).sum(axis=1) / 450) * (1 if is_open is None else is_open[:, night])
            )
            if rng.random() < -np.expm1(-hazard.sum()):
                rows.append((f"M{animal}", night + 1, traps.trap[rng.choice(36, p=hazard / hazard.sum())]))
    return pd.DataFrame(rows, columns=["id", "occasion", "trap"]), traps


def closed_nights():
    rows, log = grids()
    is_shut = log.index % 7 == 3
    rows = rows.merge(log[~is_shut])
    return {"file": rows, "effort": log.assign(Zustand=np.where(is_shut, "zu, Hochwasser", "offen"))}, {
        "file": rows,
        "effort": log[~is_shut],
    }


def no_traps_set():
    messy, tidy = closed_nights()
    return messy | {"effort": messy["effort"].assign(Fallen=lambda log: 40 * (log.pop("Zustand") == "offen"))}, tidy


def deaths_in_an_unknown_word():
    rows = one_grid()
    dies = rows.tag.isin(rows.tag.unique()[::2]) & ~rows.tag.duplicated()
    rows = rows[dies | ~rows.tag.isin(rows.tag[dies])]
    return {"file": rows.assign(uwagi=np.where(dies[rows.index], "padł", ""))}, {
        "file": rows.assign(lost=dies * 1),
        "lost": "lost",
    }


def a_second_word_for_death():
    rows = [(f"C{i}", "2021-01-01", f"2021-{2 + i % 9:02}-11", ["alive", "dead", "loup"][i % 3]) for i in range(30)]
    table = pd.DataFrame(rows, columns=["animal", "on", "off", "fate"])
    given = {"start": "on", "end": "off", "period": "month", "dead": {"fate": ["dead"]}}
    return {"file": table, **given}, {"file": table.replace("loup", "dead"), **given}


def a_collar_in_the_future():
    table = a_second_word_for_death()[1]
    file = table["file"].assign(off=lambda rows: rows.off.mask(rows.fate == "alive", "2021-10-11"))
    return table | {"file": file.assign(off=file.off.mask(file.index == 0, "2099-12-31"))}, table | {"file": file}


def two_species():
    rows = one_grid()
    voles = one_grid(2).assign(tag=lambda rows: "V" + rows.tag, Art="Microtus arvalis")
    return {"file": pd.concat([rows.assign(Art="Apodemus sylvaticus"), voles[::3]])}, {"file": rows}


def marks_that_repeat():
    rows = grids(in_turn=False)[0]
    return {"file": rows.assign(tag=rows.tag.str[1:])}, {"file": rows}


def a_rota_with_repeated_marks():
    rows = grids(n=120)[0]
    rng = np.random.default_rng(1)
    rows = rows[(rng.random(360) < 0.6)[pd.factorize(rows.tag)[0]]]
    return {"file": rows.assign(tag=rows.tag.str[1:])}, {"file": rows, "rota": "Fläche"}


def marks_given_out_again():
    years = [
        one_grid(year).assign(date=lambda rows, year=year: rows.date.str.replace("2024", str(year)))
        for year in (2021, 2022)
    ]
    years = [rows.assign(tag=pd.factorize(rows.tag)[0] + 1) for rows in years]
    return {"file": pd.concat(years)}, {
        "file": pd.concat([years[0], years[1].assign(tag=years[1].tag + 100).sample(frac=1, random_state=1)])
    }


def replaced_tags():
    rows = one_grid().assign(recap=lambda rows: np.where(rows.tag.duplicated(), "Y", "N"))
    is_replaced = rows.tag.isin(rows.tag[rows.date < "2024-06"].unique()[:8]) & (rows.date > "2024-07")
    messy = rows.assign(tag=rows.tag.mask(is_replaced, rows.tag + "9b"))
    return {"file": messy.assign(earlier=rows.tag.where(is_replaced & ~messy.tag.duplicated(), ""))}, {"file": rows}


def empty_traps():
    rows = one_grid().query("date != '2024-06-04'")
    nights = grids()[1].query("Fläche == 'Ash'")[["date"]]
    return {"file": pd.concat([rows, *[nights] * 20])}, {"file": rows, "days": nights.date.tolist()}


def undated_rows():
    rows = one_grid()
    return {"file": rows.assign(date=rows.date.mask(rows.index < 2, ""))}, {"file": rows[2:]}


def nights_under_an_unknown_heading():
    rows = one_grid().assign(session=lambda rows: rows.date.str[6], Nacht=lambda rows: rows.date.str[9].astype(int) - 2)
    return {"file": rows.drop(columns="date")}, {
        "file": rows.drop(columns="date").rename(columns={"Nacht": "occasion"})
    }


def an_empty_year():
    seen = (np.random.default_rng(1).random((80, 5)) < 0.5) * np.array([1, 1, 0, 1, 1])
    table = pd.DataFrame(seen, columns=list(map(str, range(2011, 2016))))
    return {"file": table}, {"file": table.assign(**{"2013": "."})}


def counts_in_a_wide_sheet():
    table = pd.DataFrame(np.random.default_rng(1).poisson(1, (60, 4)), columns=list(map(str, range(2011, 2015))))
    return {"file": table}, {"file": table.clip(upper=1)}


def feet():
    rows, traps = at_traps()
    in_feet = pd.DataFrame({"trap": traps.trap, "x (ft)": traps.x / 0.3048, "y (ft)": traps.y / 0.3048})
    return {"file": rows, "traps": in_feet}, {"file": rows, "traps": traps}


def other_coordinates():
    rows, traps = at_traps()
    return {"file": rows, "traps": traps.rename(columns={"x": "Ost", "y": "Nord"})}, {"file": rows, "traps": traps}


def an_unknown_trap():
    rows, traps = at_traps()
    return {"file": rows.assign(trap=rows.trap.mask(rows.index < 2, "XX")), "traps": traps}, {
        "file": rows[2:],
        "traps": traps,
    }


def arrays_with_the_same_labels():
    (north, traps), (south, _) = at_traps(1), at_traps(2)
    rows = pd.concat([north.assign(Linie="N"), south.assign(Linie="S", id="S" + south.id)])
    return {"file": rows, "traps": traps}, {"file": rows, "traps": traps, "grid": "Linie"}


def hours_by_night():
    hours = np.where(np.arange(36)[:, None] < 18, [8, 8, 4, 8, 8], [0, 0, 8, 8, 6])
    rows, traps = at_traps(is_open=hours / 8)
    tables = (traps.join(pd.DataFrame(hours, columns=[f"{word}{k}" for k in range(1, 6)])) for word in ("h", "effort"))
    return tuple({"file": rows, "traps": table} for table in tables)


def words_by_night():
    is_open = np.random.default_rng(1).random((36, 5)) < 0.7
    rows, traps = at_traps(is_open=is_open)
    cells = {"Nacht": np.where(is_open, "auf", "zu"), "effort": is_open * 1}
    tables = (traps.join(pd.DataFrame(own, columns=[f"{word}{k}" for k in range(1, 6)])) for word, own in cells.items())
    return tuple({"file": rows, "traps": table} for table in tables)


def a_state_that_was_not_visited():
    rng = np.random.default_rng(1)
    rows = [
        (i, 2010 + t, "NS"[rng.integers(2)])
        for i in range(500)
        for t in range(i % 5, 6)
        if rng.random() < 0.5 ** (1 + t - i % 5)
    ]
    table = pd.DataFrame(rows, columns=["id", "year", "mare"]).query("mare == 'N' or year != 2013")
    return {"file": table, "state": "mare"}, {
        "file": table,
        "state": "mare",
        "effort": table[["mare", "year"]].drop_duplicates(),
    }


def a_reason_for_each_closed_night():
    rows, log = one_grid(), grids()[1].query("Fläche == 'Ash'")[["date"]]
    notes = ["", "storm", "", "cold", "", "flood", "", "", "fox seen", "snow", "", ""]
    is_shut = np.isin(notes, ["storm", "flood", "snow"])
    rows = rows.merge(log[~is_shut])
    return {"file": rows, "effort": log.assign(notes=notes)}, {"file": rows, "effort": log[~is_shut]}


def closed_in_place_of_a_tag():
    rows = one_grid().query("date != '2024-06-04'")
    return {"file": pd.concat([rows, pd.DataFrame({"tag": ["closed"], "date": "2024-06-04"})])}, {"file": rows}


def nights_within_weeks():
    rows = nights_under_an_unknown_heading()[1]["file"]
    return {"file": rows.rename(columns={"session": "week", "occasion": "day"})}, {"file": rows}


def sightings_called_alive():
    rng, rows = np.random.default_rng(1), []
    for ring in range(60):
        first = 2010 + ring % 4
        rows.append((ring, f"{first}-06-10", "ringed"))
        for year in range(first, 2014):
            rows += [(ring, f"{year}-10-{rng.integers(10, 28)}", rng.choice(["seen", "alive"]))] * (rng.random() < 0.4)
            rows += [(ring, f"{year + 1}-06-10", "recaptured")] * (rng.random() < 0.4)
    table, seen = pd.DataFrame(rows, columns=["ring", "date", "record"]), {"record": ["seen"]}
    return {"file": table, "seen": seen}, {"file": table.replace("alive", "seen"), "seen": seen}


def a_phase_of_the_study():
    rows, log = one_grid(), grids()[1].query("Fläche == 'Ash'")[["date"]]
    phases = rows.assign(phase=np.where(rows.date < "2024-07", "before", "after"))
    return {"file": phases, "effort": log, "where": "phase == 'before'"}, {"file": rows.query("date < '2024-07'")}


def species_as_numbers():
    messy, tidy = two_species()
    return {"file": messy["file"].assign(Art=lambda rows: 1 + rows.Art.str.startswith("M"))}, tidy


def a_late_site_among_histories():
    seen = np.random.default_rng(1).random((120, 6)) < 0.5
    seen[60:, :2], seen[:, 2] = False, True
    table = pd.DataFrame({"ch": ["".join(map(str, row * 1)) for row in seen], "plot": ["Ash"] * 60 + ["Elm"] * 60})
    return {"file": table, "where": "plot == 'Elm'"}, {
        "file": table[60:].assign(ch=lambda rows: ".." + rows.ch.str[2:])
    }


def a_tag_in_each_ear():
    messy, tidy = replaced_tags()
    return {"file": messy["file"][["tag", "date"]].assign(right="R" + tidy["file"].tag)}, tidy


def a_remark_with_the_old_tag():
    messy, tidy = replaced_tags()
    rows = messy["file"].drop(columns="recap").assign(tag=lambda rows: "T" + rows.tag)
    return {"file": rows.assign(earlier=("retagged, was T" + rows.earlier).where(rows.earlier != ""))}, tidy


def remarks_in_the_cell_of_the_id():
    rows = one_grid().assign(tag=lambda rows: rows.tag + "00")
    is_last = ~rows.tag.duplicated(keep="last") & rows.tag.duplicated()
    has_died, is_doubted = is_last & (rows.index % 5 == 0), is_last & (rows.index % 5 == 1)
    tags = rows.tag + np.select([has_died, is_doubted], [" (dead)", "?"], "")
    return {"file": rows.assign(tag=tags)}, {"file": rows.assign(lost=has_died * 1), "lost": "lost"}


def one_stormy_night_left_out():
    rows = one_grid().assign(weather=lambda rows: np.where(rows.date == "2024-06-04", "storm", "dry"))
    return {"file": rows, "where": "weather != 'storm'"}, {"file": rows.query("weather == 'dry'")}


def a_day_of_removal():
    is_open = (np.arange(36)[:, None] < 30) | (np.arange(5) < 2)
    rows, traps = at_traps(is_open=is_open)
    dated = rows.assign(date="2023-06-1" + rows.pop("occasion").astype(str))
    by_night = traps.join(pd.DataFrame(is_open * 1, columns=[f"effort{k}" for k in range(1, 6)]))
    return {"file": dated, "traps": traps.assign(removed=np.where(is_open[:, 2], "", "2023-06-12"))}, {
        "file": dated,
        "traps": by_night,
    }


# For each, the place of the true answer in each question.
CASES = {
    closed_nights: [0], no_traps_set: [0], deaths_in_an_unknown_word: [0], a_second_word_for_death: [1],
    a_collar_in_the_future: [0], two_species: [0], marks_that_repeat: [0], a_rota_with_repeated_marks: [0, 0],
    marks_given_out_again: [0], replaced_tags: [0], empty_traps: [0], undated_rows: [0],
    nights_under_an_unknown_heading: [0], an_empty_year: [0], counts_in_a_wide_sheet: [0], feet: [0],
    other_coordinates: [0], an_unknown_trap: [0], arrays_with_the_same_labels: [0], hours_by_night: [0],
    words_by_night: [0], a_state_that_was_not_visited: [0], a_reason_for_each_closed_night: [0],
    closed_in_place_of_a_tag: [0], nights_within_weeks: [0], sightings_called_alive: [0],
    a_phase_of_the_study: [0], species_as_numbers: [0], a_late_site_among_histories: [0],
    a_tag_in_each_ear: [0], a_remark_with_the_old_tag: [0], remarks_in_the_cell_of_the_id: [0],
    one_stormy_night_left_out: [0], a_day_of_removal: [0],
}  # fmt: skip


def saved(arguments, folder):
    """With each table in a file."""
    folder.mkdir()
    for name, value in arguments.items():
        if isinstance(value, pd.DataFrame):
            value.to_csv(folder / f"{name}.csv", index=False)
    return {name: str(folder / f"{name}.csv") if isinstance(v, pd.DataFrame) else v for name, v in arguments.items()}


def read_files(file, **arguments):
    return rdfit.read(file, **arguments)


def essence(data):
    traps = data.traps.filter(regex="^(x|y|effort)").round(6).to_numpy().tolist() if "Traps:" in str(data) else None
    return sorted(zip(data.histories, data.freq, strict=True)), data.secondary, data.intervals, traps


def described(capsys, *options):
    with pytest.raises(SystemExit) as ended:
        main(["describe", "--json", *options])
    printed = capsys.readouterr()
    assert not ended.value.code, printed.err
    return {name: json.loads(printed.out)[name] for name in ("n_animals", "n_captures", "secondary", "intervals")}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.__name__)
def test_the_true_answer_gives_the_tidy_data_in_python_in_the_shell_and_in_a_study_file(case, tmp_path, capsys):
    messy, tidy = (saved(arguments, tmp_path / name) for arguments, name in zip(case(), ("messy", "tidy"), strict=True))
    right = read_files(**tidy)
    with pytest.raises(rdfit.DataError) as refusal:
        read_files(**messy)
    lines = str(refusal.value).split("\n")
    python, shell = dict(messy), []
    for line, place in zip(lines, CASES[case], strict=False):
        typed, options = re.findall(r"pass (\w+=.*?) \((--.*?)\)\.(?= |$)", line)[place]
        python |= {word.arg: ast.literal_eval(word.value) for word in ast.parse(f"f({typed})").body[0].value.keywords}
        shell += shlex.split(options)
    assert essence(read_files(**python)) == essence(right)

    study = tmp_path / "study.toml"
    assert len(rdfit.init(to=study, **messy)) == len(CASES[case])
    assert described(capsys, str(study), *shell) == {
        name: getattr(right, name) for name in ("n_animals", "n_captures", "secondary", "intervals")
    }

    opening, *questions = study.read_text(encoding="utf-8").split("# QUESTION")
    for number, place in enumerate(CASES[case]):
        answers = re.findall(r"(?m)^# \w+ = .*  # (.*)$", questions[number])
        true = re.escape(list(dict.fromkeys(answers))[place])
        questions[number] = re.sub(rf"(?m)^# (\w+ = .*  # {true})$", r"\1", questions[number])
    study.write_text("# QUESTION".join([opening, *questions]), encoding="utf-8")
    assert essence(rdfit.read(study)) == essence(right)


def test_tidy_studies_are_seldom_asked_about():
    def is_asked(seed):
        sheet, arguments = tidy_studies.study(seed)
        try:
            return not rdfit.read(sheet, **arguments)
        except rdfit.DataError:
            return True

    assert sum(map(is_asked, range(100))) < 2


@pytest.mark.parametrize("seed", range(12))
def test_a_study_file_reads_as_its_tables_do(seed, tmp_path):
    sheet, arguments = tidy_studies.study(seed)
    files = saved({"file": sheet, **arguments}, tmp_path / "study")
    assert rdfit.init(to=tmp_path / "study.toml", **files) == []
    assert essence(rdfit.read(tmp_path / "study.toml")) == essence(read_files(**files))


def test_the_sample_of_version_1_opens():
    data = rdfit.read(SAMPLES / "study-1.toml")
    assert dict(zip(data.to_frame().id, zip(data.histories, data.freq, strict=True), strict=True)) == {
        "A1": ("1101", 1),
        "B2": ("0100", -1),
        "C3": ("0001", -1),
    }
    assert data.secondary == [2, 2]
    assert data.account.set_index("reason").rows.to_dict() == {"read": 6, "used": 5, "not chosen by where=": 1}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('version = 2\nfile = "a.csv"', "newer rdfit"),
        ('file = "a.csv"\nefort = "log.csv"', "Did you mean 'effort'"),
        ('id = "tag"', "needs the captures"),
        ('file = "a.csv"\nid = "a"\nid = "b"', "not TOML"),
        ('file = "a.csv"\nsession = 3', "session must be text"),
        ("file = " + "[" * 2000, "not TOML"),
    ],
)
def test_a_damaged_study_file_is_refused(read, text, words):
    with pytest.raises(rdfit.DataError, match=f"study.toml: .*{words}"):
        read(text, "study.toml")


def test_a_cell_cannot_write_a_key_into_the_study_file(tmp_path):
    rows = one_grid().assign(species=lambda rows: np.where(rows.tag < "A2", 'a"\nrota = "x', "b"))
    rows.to_csv(tmp_path / "sheet.csv", index=False)
    rdfit.init(tmp_path / "sheet.csv", tmp_path / "study.toml")
    assert "rota" not in tomllib.loads((tmp_path / "study.toml").read_text(encoding="utf-8"))


@pytest.mark.parametrize("with_log", [False, True])
@pytest.mark.parametrize("where", ["Fläche == 'Elm'", "date >= '2024-06-01' and Fläche != 'Oak'"])
def test_where_on_a_site_or_a_time_takes_their_nights_away_too(where, with_log):
    rows, log = grids()
    given = {"effort": log} if with_log else {"rota": "Fläche"}
    alone = {"effort": log.query(where)} if with_log else given
    assert essence(rdfit.read(rows, where=where, **given)) == essence(rdfit.read(rows.query(where), **alone))


@pytest.mark.parametrize("where", ["date < '2024-08-01'", "month < 8"])
def test_where_on_a_time_shortens_a_list_of_days(where):
    rows = one_grid().assign(month=lambda rows: rows.date.str[6].astype(int))
    data = rdfit.read(rows, days=sorted(set(rows.date)), where=where)
    assert essence(data) == essence(rdfit.read(rows.query("month < 8")))


def test_where_on_an_occasion_closes_the_traps_then():
    rows, traps = at_traps()
    data = rdfit.read(rows, traps=traps.assign(**{f"effort{k}": 1 for k in range(1, 6)}), where="occasion in [2, 3]")
    assert data.traps.filter(like="effort").sum().tolist() == [0, 36, 36, 0, 0]


def test_where_on_a_line_of_traps_needs_it_in_their_table():
    rows, traps = at_traps()
    rows, traps = (table.assign(line=table.trap.str[0]) for table in (rows, traps))
    assert len(rdfit.read(rows, traps=traps, where="line in ['A', 'B', 'C']").traps) == 18
    with pytest.raises(rdfit.DataError, match="traps' table needs that too"):
        rdfit.read(rows, traps=traps.drop(columns="line"), where="line in ['A', 'B', 'C']")


def test_traps_that_were_pulled_early_are_asked_about():
    is_open = (np.arange(36)[:, None] < 18) | (np.arange(5) < 2)
    rows, traps = at_traps(is_open=is_open)
    with pytest.raises(rdfit.DataError, match="one level of 'notes'"):
        rdfit.read(rows, traps=traps.assign(notes=np.where(is_open.all(axis=1), "", "pulled after night 2")))


@pytest.mark.parametrize("key", [range(19, 14, -1), range(30, 25, -1), range(13, 18), np.arange(2019.5, 2015, -1)])
def test_covariates_do_not_go_by_position_beside_a_column_that_counts(key):
    with pytest.raises(rdfit.DataError, match="'Jahr' has"):
        rdfit.Encounters(
            ["11011"], period_labels=range(2015, 2020), period_covariates={"Jahr": key, "x": [3, 1, 4, 1, 5]}
        )


def test_sightings_are_not_taken_for_a_flag_of_recaptures():
    table = sightings_called_alive()[1]["file"].replace({"ringed": "caught", "recaptured": "caught"})
    sightings = table.query("record == 'seen'")
    assert rdfit.read(pd.concat([table, sightings, sightings]), seen={"record": "seen"}).n_captures == len(table) - len(
        sightings
    )


def test_days_may_be_listed_for_each_state():
    rows, log = (table.assign(occasion=table.session).drop(columns="session") for table in ponds(1))
    days = log.groupby("pond").occasion.agg(list).to_dict()
    assert "State B was not sampled on occasion 3" in str(rdfit.read(rows, state="pond", days=days))


def test_where_keeps_each_chosen_animals_history_whole():
    rows = grids(in_turn=False)[0].rename(columns={"Fläche": "plot"})
    at_marking = rows.assign(plot=rows["plot"].mask(rows.tag.duplicated(), ""))
    assert essence(rdfit.read(at_marking, where="plot == 'Ash'")) == essence(rdfit.read(rows.query("plot == 'Ash'")))
    sex = pd.Series(np.where(rows.tag.str[-1] < "5", "F", "M"))
    slips = (
        sex.mask(rows.index % 9 == 0, "U")
        .mask(~rows.tag.duplicated(), sex)
        .mask(rows.index == 150, sex.map({"F": "M", "M": "F"}))
    )
    assert essence(rdfit.read(rows.assign(sex=slips), where="sex == 'F'")) == essence(rdfit.read(rows[sex == "F"]))
    with pytest.raises(rdfit.DataError, match="where= would leave out some of an animal's captures"):
        rdfit.read(rows.assign(age=np.where(rows.tag.duplicated(), "adult", "chick")), where="age == 'chick'")


def test_a_recovery_elsewhere_goes_with_its_ringing_site():
    rows = [("A", 2001, "Texel", "ringed"), ("A", 2002, "Camargue", "shot"), ("B", 2001, "Griend", "ringed")]
    rows += [("B", 2001, "Texel", "shot"), ("C", 2002, "Texel", "ringed")]
    table = pd.DataFrame(rows, columns=["ring", "year", "site", "event"])
    assert rdfit.read(table, dead={"event": "shot"}, where="site == 'Texel'").histories == ["1001", "0010"]


@pytest.mark.parametrize("heading", ["{}_ftUS", "{}_ft_NAD83", "{} (pieds)"])
def test_feet_anywhere_in_a_heading_are_asked_about(heading):
    rows, traps = at_traps()
    names = [heading.format(axis) for axis in "xy"]
    with pytest.raises(rdfit.DataError, match="length_unit='ft'"):
        rdfit.read(rows, traps=traps.set_axis(["trap", *names], axis=1), coordinates=names)


def test_numbered_effort_keeps_its_days_when_one_is_taken_away():
    rows, traps = at_traps()
    traps = traps.assign(**{f"effort{k}": k for k in range(1, 6)})
    dated = rows.assign(date="2023-06-1" + rows.pop("occasion").astype(str))
    log = pd.DataFrame({"date": sorted(set(dated.date)), "traps": [0, 36, 36, 36, 36]})
    for data in (
        rdfit.read(dated, traps=traps, where="date > '2023-06-11'"),
        rdfit.read(dated.query("date > '2023-06-11'"), traps=traps, effort=log),
    ):
        assert data.traps.filter(like="effort").iloc[0].tolist() == [2, 3, 4, 5]


@pytest.mark.parametrize("heading", ["trap", "trap_id", "Falle", "line"])
def test_a_log_closes_traps_under_any_heading_and_by_the_line(heading):
    is_open = (np.arange(36)[:, None] < 18) | (np.arange(5) < 2)
    rows, traps = at_traps(is_open=is_open)
    label = traps.trap.str[0] if heading == "line" else traps.trap
    log = pd.DataFrame({heading: label.repeat(5), "occasion": [1, 2, 3, 4, 5] * 36, "effort": is_open.ravel() * 1})
    data = rdfit.read(rows, traps=traps.assign(line=traps.trap.str[0]), effort=log.drop_duplicates())
    assert data.traps.filter(like="effort").sum().tolist() == [36, 36, 18, 18, 18]


def test_a_logs_sites_are_known_by_their_labels():
    rows, log = grids()
    assert essence(rdfit.read(rows, effort=log.rename(columns={"Fläche": "grid"}))) == essence(
        rdfit.read(rows, effort=log)
    )


def test_aliases_keep_to_their_plot_and_may_have_lost_their_zeros():
    rows = pd.DataFrame({"plot": list("NNSS"), "tag": ["012", "031"] * 2, "occasion": [1, 2, 1, 2]})
    aliases = pd.DataFrame({"plot": ["N"], "old": [12], "new": [31]})
    assert rdfit.read(rows, id=["plot", "tag"], aliases=aliases).histories == ["11", "10", "01"]
    assert rdfit.read(rows, where="plot == 'S'", aliases=aliases).histories == ["10", "01"]
    with pytest.raises(rdfit.DataError, match="several 'plot'"):
        rdfit.read(rows, id=["plot", "tag"], aliases={12: 31})


def test_a_grid_that_caught_only_other_species_keeps_its_traps():
    (ash, traps), (oak, _) = at_traps(1), at_traps(2)
    rows = pd.concat([ash.assign(grid="Ash", species="PELE"), oak.assign(grid="Oak", species="MYGA", id="V" + oak.id)])
    assert len(rdfit.read(rows, traps=traps, where="species == 'PELE'").traps) == 72


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%Y%m%d"])
def test_where_takes_dates_in_one_form_whatever_the_file_has(form):
    rows = one_grid()
    typed = rows.assign(date=pd.to_datetime(rows.date).dt.strftime(form))
    data = rdfit.read(typed, where="date >= '2024-06-01'", dayfirst=True)
    assert essence(data) == essence(rdfit.read(rows.query("date >= '2024-06-01'")))
    with pytest.raises(rdfit.DataError, match="write the date '01/06/2024' as"):
        rdfit.read(typed, where="date >= '01/06/2024'", dayfirst=True)


def test_a_later_pair_of_dates_is_a_second_deployment():
    rows, traps = at_traps(is_open=np.tile([1, 1, 0, 1, 1], (36, 1)))
    dated = rows.assign(date="2023-06-1" + rows.pop("occasion").astype(str))
    days = {"set1": "2023-06-11", "pulled1": "2023-06-12", "set2": "2023-06-14", "pulled2": "2023-06-16"}
    assert rdfit.read(dated, traps=traps.assign(**days), operation=list(days)).n_occasions == 5


def test_unsampled_takes_a_date_and_refuses_what_no_row_has():
    rows, log = one_grid().query("date != '2024-06-04'"), grids()[1].query("Fläche == 'Ash'")[["date"]]
    assert rdfit.read(rows, effort=log, unsampled={"date": "2024-06-04"}).secondary == [3, 2, 3, 3]
    with pytest.raises(rdfit.DataError, match="no row of the log or the traps has the 'date'"):
        rdfit.read(rows, effort=log, unsampled={"date": "2024-06-09"})


def test_a_nightly_log_with_fewer_traps_is_asked_about():
    rows, traps = at_traps()
    with pytest.raises(rdfit.DataError, match="'traps' shows that only some traps were open"):
        rdfit.read(rows, traps=traps, effort=pd.DataFrame({"occasion": range(1, 6), "traps": [36, 36, 20, 20, 20]}))


def test_where_follows_an_animal_to_its_new_tag():
    rows = pd.DataFrame(
        {"tag": ["A1", "A1", "B7", "V1"], "occasion": [1, 2, 3, 3], "species": ["PELE", "", "", "MIPE"]}
    )
    assert rdfit.read(rows, aliases={"B7": "A1"}, where="species == 'PELE'").histories == ["111"]


def test_a_mask_beside_traps_in_feet_must_name_its_unit():
    rows, traps = at_traps()
    data = rdfit.read(rows, traps=traps.assign(x=traps.x / 0.3048, y=traps.y / 0.3048), length_unit="ft")
    cells = pd.DataFrame([(x, y) for x in range(-40, 141, 10) for y in range(-40, 141, 10)], columns=["x", "y"])
    with pytest.raises(rdfit.DataError, match="mask names no unit"):
        rdfit.Spatial(mask=cells / 0.3048).fit(data)
    in_feet = rdfit.Spatial(mask=(cells / 0.3048).add_suffix(" (ft)")).fit(data)
    assert in_feet.loglik == pytest.approx(
        rdfit.Spatial(mask=cells).fit(rdfit.read(rows, traps=traps)).loglik, abs=1e-4
    )


def test_where_on_a_site_under_an_unknown_heading_is_asked_about():
    with pytest.raises(rdfit.DataError, match="rota='Fläche'"):
        rdfit.read(grids()[0], where="Fläche == 'Elm'")


def test_a_species_written_once_holds_for_the_animal():
    rows = one_grid()
    assert essence(
        rdfit.read(rows.assign(sp=np.where(rows.tag.duplicated(), "", "PELE")), where="sp == 'PELE'")
    ) == essence(rdfit.read(rows))


def test_a_list_of_files_is_one_table_and_names_each_row_by_its_file(tmp_path):
    rows = one_grid()
    files = [tmp_path / "spring.csv", tmp_path / "summer.csv"]
    rows.query("date < '2024-07'").to_csv(files[0], index=False)
    later = rows.query("date > '2024-07'")[["date", "tag"]].rename(columns={"tag": "Tag"})
    later.to_csv(files[1], index=False, sep=";")
    assert essence(rdfit.read(files)) == essence(rdfit.read(rows))
    later.assign(date=["soon", *later.date[1:]]).to_csv(files[1], index=False)
    with pytest.raises(rdfit.DataError, match="row 2 of summer.csv: 'soon' is not a date"):
        rdfit.read(files)


def test_a_trap_night_table_closes_each_trap_on_its_own_nights():
    is_open = np.random.default_rng(1).random((36, 5)) < 0.7
    rows, traps = at_traps(is_open=is_open)
    nights = pd.DataFrame({"trap": traps.trap.repeat(5), "occasion": [1, 2, 3, 4, 5] * 36})
    nights["status"] = np.where(is_open.ravel(), "set and empty", "1 - trap not set")
    table = pd.concat([rows.assign(status="capture"), nights])
    by_night = traps.join(pd.DataFrame(is_open * 1, columns=[f"effort{k}" for k in range(1, 6)]))
    assert essence(rdfit.read(table, traps=traps, effort=True)) == essence(rdfit.read(rows, traps=by_night))


def ponds(nights):
    rng, rows = np.random.default_rng(1), []
    log = [(pond, year, night) for pond in "AB" for year in range(2010, 2015) for night in range(1, nights + 1)]
    log = [row for row in log if row[:2] != ("B", 2012) and row != ("A", 2013, 2)]
    for animal in range(300):
        pond = rng.integers(2)
        for year in range(2010 + animal % 3, 2010 + animal % 3 + rng.geometric(0.25)):
            rows += [(animal, *row) for row in log if row[:2] == ("AB"[pond], year) and rng.random() < 0.5]
            pond ^= rng.random() < 0.2
    names = ["pond", "session", "occasion"]
    return pd.DataFrame(rows, columns=["id", *names]), pd.DataFrame(log, columns=names)


def test_a_state_that_was_not_sampled_stays_so_when_collapsed_written_and_saved(tmp_path):
    rows, log = ponds(2)
    data, plain = rdfit.read(rows, state="pond", effort=log), rdfit.read(rows, state="pond", rota=False)
    never = {"state == 'B' and session == 2012": 0.0, "state == 'A' and session == 2013 and time == 2": 0.0}
    right = rdfit.MultistateRobust(p="~1", fixed={"p": never}).fit(plain)
    fit = rdfit.MultistateRobust(p="~1").fit(rdfit.read(rdfit.write(data, tmp_path / "out.csv")))
    assert fit.loglik == pytest.approx(right.loglik, abs=1e-5)
    assert rdfit.load(fit.save(tmp_path / "fit.json")).model.fit(data).loglik == pytest.approx(right.loglik, abs=1e-5)
    by_year = rdfit.Multistate(p="~1", fixed={"p": {"state == 'B' and time == 2012": 0.0}}).fit(plain.collapse())
    assert rdfit.Multistate(p="~1").fit(data.collapse()).loglik == pytest.approx(by_year.loglik, abs=1e-5)


def test_known_alive_counts_those_seen_before_and_after():
    assert rdfit.Encounters(["1001", "0110", "1100"]).known_alive.known_alive.tolist() == [2, 3, 2, 1]
    pairs = rdfit.Encounters(["100001", "101100", "100200"], coding="live-dead-resight")
    assert pairs.known_alive.known_alive.tolist() == [3, 3, 1]


def test_the_figure_shows_each_closed_night_and_each_catch():
    messy = no_traps_set()[0]
    data = rdfit.read(messy["file"], effort=messy["effort"].rename(columns={"Fallen": "traps"}))
    caught, _, closed = data.plot_sampling().collections
    assert (len(caught.get_offsets()), len(closed.get_offsets())) == (31, 5)


def test_print_counts_the_columns_that_differ_and_does_not_list_them():
    rows = one_grid()
    rng = np.random.default_rng(1)
    data = rdfit.read(rows.assign(**{f"note {letter}": rng.choice(["a", "b"], len(rows)) for letter in "ABCDEFGHIJKL"}))
    assert len(data.notes) > 12 and str(data).count("\n- ") <= 7


@pytest.mark.parametrize(
    "value", ["9" * 5000, "-1e308", "1e308", "9999-12-31", "2000000000"], ids=lambda text: text[:10]
)
@pytest.mark.parametrize(
    "text",
    [
        "id,session,occasion,g\na,1,1,x\na,1,{0},x\nb,2,1,{0}\na,2,2,x\n",
        "id,occasion\na,1\na,{0}\nb,2\n",
        "ch,freq,{0}\n101,{0},1\n011,{0},2\n",
        "101 1 {0}\n011 2 2\n110 1 1\n",
        "FirstFound,LastPresent,LastChecked,Fate\n1,4,{0},1\n2,3,3,0\n",
    ],
    ids=range(5),
)
def test_a_value_far_out_of_range_is_read_or_refused_clearly(read, text, value):
    try:
        assert "animals" in str(read(text.format(value)).describe()) or "Fate" in text
    except rdfit.DataError as error:
        assert "data.txt" in str(error)


@pytest.mark.parametrize(
    ("place", "value", "words"),
    [
        (("model", "mask"), "cells.csv", "not a table of cells"),
        (("data", "trapping", "detections", "row", 0), 10**9, "do not match"),
        (("grid", "buffer"), None, "damaged"),
    ],
)
def test_a_saved_fit_opens_no_other_file_and_checks_its_ranges(place, value, words, tmp_path):
    document = part = json.loads((SAMPLES / "fit-format-3-spatial.json").read_text(encoding="utf-8"))
    for key in place[:-1]:
        part = part[key]
    part[place[-1]] = value
    (tmp_path / "fit.json").write_text(json.dumps(document), encoding="utf-8")
    with pytest.raises(rdfit.DataError, match=words):
        rdfit.load(tmp_path / "fit.json")


def test_where_needs_its_column_in_every_file_and_for_most_animals(tmp_path):
    rows = one_grid().assign(species="PELE")
    is_early = rows.date < "2024-05-05"
    rows[is_early].rename(columns={"species": "spp"}).to_csv(tmp_path / "early.csv", index=False)
    rows[~is_early].to_csv(tmp_path / "late.csv", index=False)
    with pytest.raises(rdfit.DataError, match=r"early\.csv has no column 'species'"):
        rdfit.read([tmp_path / "early.csv", tmp_path / "late.csv"], where="species == 'PELE'")
    sexed = one_grid().assign(sex=lambda table: np.where(table.date == "2024-08-03", "F", ""))
    with pytest.raises(rdfit.DataError, match="animals have no 'sex'"):
        rdfit.read(sexed, where="sex == 'F'")
    assert rdfit.read(sexed, where="sex == 'F'", ignore=["sex"]).n_animals == (sexed.sex == "F").sum()


@pytest.mark.parametrize("header", [["Mark", "Tag des Fangs"], False])
def test_a_sheet_that_goes_on_with_the_animals_is_asked_about(header, tmp_path):
    rows = one_grid()
    with pd.ExcelWriter(tmp_path / "study.xlsx") as book:
        rows[:90].to_excel(book, sheet_name="early", index=False)
        rows[90:].to_excel(book, sheet_name="late", index=False, header=header)
    with pytest.raises(rdfit.DataError, match=r"study\.xlsx#late"):
        rdfit.read(tmp_path / "study.xlsx")


@pytest.mark.parametrize("names", [("bank vole", "Wood mouse"), ("Rötelmaus", "Waldmaus")])
def test_common_names_of_species_are_asked_about_under_any_heading(names):
    rows = one_grid()
    with pytest.raises(rdfit.DataError, match="would be pooled"):
        rdfit.read(rows.assign(kind=[names[int(tag[1:]) % 2] for tag in rows.tag]))
