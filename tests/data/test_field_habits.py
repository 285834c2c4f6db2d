"""Habits of field sheets that split an animal or a night, or add time at risk. Each gives the clean data, or asks."""

import numpy as np
import pandas as pd
import pytest

import rdfit
from rdfit.data.readers.draft import draft
from rdfit.data.readers.options import Options


@pytest.fixture(scope="module")
def clean():
    rng = np.random.default_rng(1)
    days = [
        pd.Timestamp("2023-05-08") + pd.Timedelta(days=28 * month + night) for month in range(4) for night in range(3)
    ]
    rows = [(f"A{n}", day, "FM"[n % 2]) for day in days for n in range(1, 90) if rng.random() < 0.35]
    return pd.DataFrame(rows, columns=["tag", "date", "sex"])


def same(one, other):
    return sorted(one.histories) == sorted(other.histories) and one.secondary == other.secondary


def answered(source, words, choice=0, **options):
    (question,) = draft(source, Options(**options)).questions
    assert words in question.text
    return rdfit.read(source, **options | dict(question.beside(Options(**options)).answers[choice].arguments))


@pytest.mark.parametrize("form", ["stamp", "%H:%M", "%I:%M %p", "%H%M", "parts"])
def test_a_night_that_passes_midnight(clean, form):
    when = clean.date + pd.to_timedelta(np.random.default_rng(0).uniform(21, 27, len(clean)), unit="h")
    table = clean.assign(date=when.dt.strftime("%Y-%m-%d %H:%M"))
    if form == "parts":
        parts = {"year": when.dt.year, "month": when.dt.month, "day": when.dt.day, "time": when.dt.strftime("%H:%M")}
        table = clean.drop(columns="date").assign(**parts)
    elif form != "stamp":
        table = clean.assign(date=when.dt.date, time=when.dt.strftime(form))
    assert same(answered(table, "midnight"), rdfit.read(clean))
    assert rdfit.read(table, overnight=False).secondary == [4] * 4


def test_times_under_the_evenings_date_need_no_question(clean):
    hours = np.random.default_rng(0).integers(21, 27, len(clean)) % 24
    assert same(rdfit.read(clean.assign(time=[f"{hour}:30" for hour in hours])), rdfit.read(clean))
    with pytest.raises(rdfit.DataError, match="needs the time"):
        rdfit.read(clean, overnight=True)
    with pytest.raises(rdfit.DataError, match="overnight= does not apply"):
        rdfit.read(pd.DataFrame({"ch": ["101", "011"]}), overnight=True)


@pytest.mark.parametrize("spelt", ["A-{}", "A{:03d}", "A {}"])
def test_an_id_in_two_spellings(clean, spelt):
    retyped = clean.tag.where(clean.date < "2023-07", clean.tag.map(lambda tag: spelt.format(int(tag[1:]))))
    assert same(answered(clean.assign(tag=retyped), "zeros, spaces or punctuation"), rdfit.read(clean))


@pytest.mark.parametrize("spelt", ["R{}", "{}r"])
def test_a_letter_for_a_recapture(clean, spelt):
    retyped = clean.tag.mask(clean.tag.duplicated(), clean.tag.map(spelt.format))
    assert same(answered(clean.assign(tag=retyped), "an earlier one with"), rdfit.read(clean))


@pytest.mark.parametrize(("mark", "choice"), [("†", 0), (" DIT", 1)])
def test_a_death_that_is_noted_in_the_id(clean, mark, choice):
    is_lost = ~clean.tag.duplicated(keep="last") & clean.tag.duplicated() & clean.tag.str.fullmatch(r"A\d[05]")
    data = answered(clean.assign(tag=clean.tag.mask(is_lost, clean.tag + mark)), "another id", choice)
    assert same(data, rdfit.read(clean)) and (data.freq < 0).sum() == is_lost.sum() > 0


@pytest.mark.parametrize("form", ["%d.%m.%Y", "%d/%m/%Y 06:00"])
def test_each_file_has_its_own_order_of_day_and_month(clean, tmp_path, form):
    is_early = clean.date < "2023-07-30"
    files = [tmp_path / "early.csv", tmp_path / "late.csv"]
    for file, part, own in zip(files, (clean[is_early], clean[~is_early]), (form, "%m/%d/%Y"), strict=True):
        part.assign(date=part.date.dt.strftime(own)).to_csv(file, index=False)
    assert same(answered(files, "the day or the month first"), rdfit.read(clean))


def test_a_stray_date(clean):
    with pytest.raises(rdfit.DataError, match="2022-05-08 has one capture"):
        rdfit.read(clean.assign(date=clean.date.mask(clean.index == 3, pd.Timestamp("2022-05-08"))))


@pytest.mark.parametrize(
    ("column", "labels"), [("sex", ("F", "female", "M")), ("species", ("PELE", "P. leucopus", "MIPE"))]
)
def test_where_asks_about_a_label_in_two_spellings(clean, column, labels):
    number = clean.tag.str[1:].astype(int)
    table = clean.drop(columns="sex").assign(**{column: np.array(labels)[number % 3]})
    with pytest.raises(rdfit.DataError, match="as well as"):
        rdfit.read(table, where=f"{column} == {labels[0]!r}")
    assert same(rdfit.read(table, where=f"{column} in {list(labels[:2])}"), rdfit.read(clean[number % 3 < 2]))


def test_visits_before_the_eggs_and_after_fledging_are_no_time_at_risk():
    words = {"a": "building empty eggs eggs fledged fledged", "b": "empty eggs depredated", "c": "building empty"}
    rows = [(nest, 1 + 4 * n, word) for nest, own in words.items() for n, word in enumerate(own.split())]
    table = pd.DataFrame(rows, columns=["nest", "day", "status"])
    found = rdfit.read(table, layout="nest", occasion="day").to_frame()
    assert found[["FirstFound", "LastPresent", "LastChecked"]].to_numpy().tolist() == [[9, 17, 17], [5, 5, 9]]


def test_a_final_fate_on_every_visit_ends_nothing():
    table = pd.DataFrame({"nest": "a", "day": [1, 5, 9], "status": "active", "Fate": "fledged"})
    assert rdfit.read(table, layout="nest", occasion="day").to_frame().LastPresent.tolist() == [9]


def test_a_cause_of_death_beside_a_censored_collar():
    table = pd.DataFrame(
        {"animal": list("abcde"), "on": "2022-01-01", "off": [f"2022-0{month}-15" for month in range(2, 7)]}
        | {"fate": ["dead", *["censored"] * 4], "cause_of_death": ["wolf", "hunter", "", "", ""]}
    )
    options = {"start": "on", "end": "off", "dead": {"fate": ["dead"]}, "period": "month"}
    deaths = [answered(table, "'hunter'", choice, **options).histories for choice in (0, 1)]
    assert [sum("1" in history[1::2] for history in own) for own in deaths] == [2, 1]


def test_traps_that_were_never_set_for_various_reasons():
    traps = rdfit.trap_grid("G7", 15)
    study = rdfit.Study(secondary=[5], traps=traps[:35])
    captures = rdfit.simulate(study, density=60, g0=0.25, scale=12, seed=1).captures
    notes = [""] * 35 + ["flooded", "stolen", "no access", "missing", "bog", "skipped", "cattle"] * 2
    data = answered(captures, "nothing was caught", traps=traps.assign(notes=notes))
    assert data.traps.filter(like="effort").any(axis=1).sum() == 35


def test_rows_that_are_struck_through(clean, tmp_path):
    import openpyxl

    clean.to_excel(tmp_path / "sheet.xlsx", index=False)
    book = openpyxl.load_workbook(tmp_path / "sheet.xlsx")
    book.active["F2"].font = openpyxl.styles.Font(strike=True)  # an empty cell says nothing
    book.save(tmp_path / "sheet.xlsx")
    assert same(rdfit.read(tmp_path / "sheet.xlsx"), rdfit.read(clean))
    book.active["A5"].font = openpyxl.styles.Font(strike=True)
    book.save(tmp_path / "sheet.xlsx")
    with pytest.raises(rdfit.DataError, match="row 5: cells are struck through"):
        rdfit.read(tmp_path / "sheet.xlsx")


def test_collars_are_not_followed_past_their_loss_nor_chosen_by_their_end():
    collars = pd.DataFrame(
        {"id": list("ABC"), "on": "2021-01-01", "off": ["2021-03-04", "", ""], "fate": ["dead", "alive", "shed"]}
    )
    options = {"start": "on", "end": "off", "dead": {"fate": "dead"}, "period": "month", "until": "2021-06-30"}
    with pytest.raises(rdfit.DataError, match="row 3: the collar is off"):
        rdfit.read(collars, **options)
    with pytest.raises(rdfit.DataError, match="depends on how long the animals lived"):
        rdfit.read(collars[:2], where="off <= '2021-05-01'", **options)


def retagged(clean, n_animals):
    table = clean.assign(old_tag="")
    for number, tag in enumerate(clean.tag.value_counts().index[:n_animals]):
        rows = table.index[table.tag == tag][3:]
        table.loc[rows, "tag"], table.loc[rows[0], "old_tag"] = f"B{300 + number}", tag
    return table, dict(table.loc[table.old_tag != "", ["tag", "old_tag"]].to_numpy())


@pytest.mark.parametrize("n_given", [0, 1, 7])
def test_replaced_tags_that_the_aliases_lack(clean, n_given, tmp_path):
    table, pairs = retagged(clean.assign(tag=clean.tag + "0"), 8)
    given = dict(list(pairs.items())[:n_given])
    assert same(answered(table, f"ties {8 - n_given} id", aliases=given or None), rdfit.read(clean))
    if given:
        pd.DataFrame(given.items(), columns=["new", "old"]).to_csv(tmp_path / "aliases.csv", index=False)
        with pytest.raises(rdfit.DataError, match="to the table of aliases"):
            rdfit.read(table, aliases=tmp_path / "aliases.csv")


def test_aliases_between_animals_that_were_caught_together(clean):
    one, other = clean.tag.value_counts().index[:2]
    with pytest.raises(rdfit.DataError, match=r"aliases= joins .* a row each"):
        rdfit.read(clean, aliases={one: other})


@pytest.mark.parametrize("spelt", ["{}", "B{}", "2023-{:03d}"])
def test_ids_whose_form_changes_on_a_day(clean, spelt):
    retyped = clean.tag.where(clean.date < "2023-07", clean.tag.map(lambda tag: spelt.format(int(tag[1:]))))
    assert same(answered(clean.assign(tag=retyped), "end where those"), rdfit.read(clean))


def test_a_new_series_of_tags_needs_no_question():
    days = pd.date_range("2023-05-01", periods=6, freq="30D")
    rows = [(f"A{10 * at + n}", day) for at, day in enumerate(days[:3]) for n in range(1, 16)]
    rows += [(f"B{5 * at + n}", day) for at, day in enumerate(days[3:]) for n in range(1, 9)]
    assert len(rdfit.read(pd.DataFrame(rows, columns=["tag", "date"])).histories) == 35 + 18


@pytest.mark.parametrize("options", [{"effort": True}, {"where": "species == 'PELE'"}])
@pytest.mark.parametrize(("column", "word"), [("species", "closed"), ("species", "Fallen zu"), ("tag", "closed")])
def test_a_closed_night_in_any_column(clean, options, column, word):
    night = clean.date.unique()[4]
    trapped = clean[clean.date != night].assign(species="PELE")
    table = pd.concat([trapped, pd.DataFrame([{"date": night, column: word}])]).sort_values("date")
    if column == "tag":
        table = pd.concat([table, pd.DataFrame([{"date": clean.date.min()}])])
    assert same(draft(table, Options(**options)).data, rdfit.read(trapped))


def test_a_death_typed_in_place_of_a_mass(clean):
    mass = np.random.default_rng(0).normal(20, 2, len(clean)).round(1).astype(object)
    is_dead = ~clean.tag.duplicated(keep="last") & (clean.date < "2023-07-20")
    mass[is_dead] = "dead"
    data = answered(clean.assign(mass=mass), "may mark deaths")
    assert (data.to_frame().freq < 0).sum() == is_dead.sum()
    with pytest.raises(rdfit.DataError, match="may mark deaths"):
        rdfit.read(clean.assign(sex=clean.sex.mask(is_dead, clean.sex + " (dead)")))


@pytest.mark.parametrize("slip", ["PELE?", "PEEL", "cf. PELE"])
def test_a_slip_for_the_chosen_species(clean, slip):
    table = clean.assign(species=np.select([clean.tag == "A3", clean.tag > "A7"], [slip, "PEMA"], "PELE"))
    with pytest.raises(rdfit.DataError, match="as well as 'PELE'"):
        rdfit.read(table, where="species == 'PELE'")
    assert "where= leaves out PEMA" in str(rdfit.read(table, where=f"species in ['PELE', '{slip}']"))


def test_drop_ids_finds_its_animals_or_says_so(clean):
    padded = clean.assign(tag=clean.tag.str[1:].str.zfill(4))
    assert same(rdfit.read(padded, drop_ids=[12]), rdfit.read(clean[clean.tag != "A12"]))
    with pytest.raises(rdfit.DataError, match="'A120', which is not among the ids"):
        rdfit.read(clean, drop_ids=["A120"])
    assert "'unmarked', which is not among" in str(rdfit.read(clean, drop_ids=["unmarked"]))


def test_secondary_that_is_out_of_step_with_the_dates(clean):
    assert same(answered(clean, "parts closer days", secondary=[3, 4, 2, 3]), rdfit.read(clean))
    assert rdfit.read(clean, secondary=[3, 4, 2, 3], ignore="date").secondary == [3, 4, 2, 3]
    assert rdfit.read(clean, secondary=[6, 6]).secondary == [6, 6]


def test_a_remark_on_a_carcass_beside_a_collar_that_was_shed():
    collars = pd.DataFrame(
        {"id": list("ABCD"), "on": "2021-01-01", "off": "2021-03-04", "fate": ["dead", *["shed"] * 3]}
    )
    options = {"start": "on", "end": "off", "dead": {"fate": "dead"}, "period": "month"}
    rdfit.read(collars.assign(notes=["", "no carcass", "", ""]), **options)
    data = answered(collars.assign(notes=["", "carcass found, wolf kill", "", ""]), "is no death", **options)
    assert sum(history.endswith("11") for history in data.histories) == 2


@pytest.fixture(scope="module")
def wide():
    rng = np.random.default_rng(2)
    cells = (rng.random((60, 6)) < 0.5) | (np.arange(6) == np.arange(60)[:, None] % 5)
    return pd.DataFrame(cells * 1, columns=list(map(str, range(2015, 2021)))).assign(
        ring=[f"K{n}" for n in range(100, 160)]
    )


def test_a_cross_in_a_sheet_of_zeros_and_ones(wide):
    assert same(answered(wide.assign(**{"2017": wide["2017"].replace(1, "X")}), "as well as 1"), rdfit.read(wide))
    marked = wide.assign(**{"2017": wide["2017"].mask(wide.index < 9, "X")})
    assert same(answered(marked, "as well as 1", 1), rdfit.read(marked.replace("X", ".")))


@pytest.mark.parametrize("as_ch", [False, True])
@pytest.mark.parametrize("remark", ["{}", "was {}"])
def test_replaced_rings_with_a_row_for_each(wide, as_ch, remark):
    early, late = ["2015", "2016", "2017"], ["2018", "2019", "2020"]
    old = wide[wide[early].any(axis=1) & wide[late].any(axis=1)][:9]
    new = old.assign(
        **dict.fromkeys(early, 0), before=old.ring.map(remark.format), ring=old.ring.str.replace("K", "Z9")
    )
    table = pd.concat([wide.drop(old.index), old.assign(**dict.fromkeys(late, 0)), new])
    if as_ch:
        table = table.assign(ch=table[early + late].astype(str).sum(axis=1)).drop(columns=early + late)
    assert same(answered(table, "ties 9 id"), rdfit.read(wide))


@pytest.mark.parametrize("heading", [{"2015": "ringed 2015"}, {"2020": "resighted 2020"}, {"2020": "2020*"}])
def test_an_end_occasion_with_a_remark_in_its_heading(wide, heading):
    wide = wide.drop(columns="2018")
    data = answered(wide.rename(columns=heading), "not headed like them")
    assert same(data, rdfit.read(wide)) and list(data.intervals) == [1, 1, 2, 1]


def test_a_row_that_says_which_years_were_surveyed(wide):
    footer = pd.DataFrame([[1] * 6 + ["surveyed"]], columns=wide.columns)
    assert same(answered(pd.concat([wide, footer]), "stand in for an id"), rdfit.read(wide))


def test_a_death_in_the_remarks_of_a_check_without_a_signal():
    days = pd.date_range("2023-01-02", periods=4, freq="7D")
    checks = pd.DataFrame(
        [(f"H{n}", day, "alive", "") for n in range(6) for day in days], columns=["id", "date", "status", "notes"]
    )
    checks.loc[[3, 7, 11], "status"] = ["dead", "no signal", "no signal"]
    checks.loc[[1, 7], "notes"] = ["moved uphill", "found dead, fox"]
    data = answered(checks, "no death", layout="checks", dead={"status": "dead"}, lost={"status": "no signal"})
    assert data.histories == ["101011", "101011", "101000", *["101010"] * 3]


def test_a_failure_in_the_remarks_of_an_active_nest():
    days = pd.date_range("2023-05-02", periods=3, freq="4D")
    visits = pd.DataFrame(
        [(f"N{n}", day, "active", "") for n in range(4) for day in days], columns=["nest", "date", "status", "notes"]
    )
    visits.loc[[2, 5], ["status", "notes"]] = [["failed", ""], ["active", "depredated, eggs gone"]]
    assert answered(visits, "no failure", layout="nest").to_frame().Fate.tolist() == [1, 1, 0, 0]


def test_states_that_are_none_or_are_written_in_two_ways(clean):
    table = clean[clean.date.dt.day.isin([8, 5, 3, 31])].assign(site=lambda t: np.where(t.sex == "F", "north", "south"))
    table = table.drop(columns="sex").reset_index(drop=True)
    is_changed = table.index % 9 == 0
    data = answered(table.assign(site=table.site.mask(is_changed, "not recorded")), "among the states", state="site")
    assert same(data, rdfit.read(table.assign(site=table.site.mask(is_changed)), state="site", unknown=""))
    for spelt in ("N", "nroth"):
        with pytest.raises(rdfit.DataError, match="another way to write 'north'"):
            rdfit.read(table.assign(site=table.site.mask(is_changed, spelt)), state="site")


def test_feet_in_a_title_or_a_remark(tmp_path):
    traps = rdfit.trap_grid("C3", 50)
    captures = pd.DataFrame({"id": list("aabb"), "occasion": [1, 2, 1, 2], "trap": ["A1", "A2", "B2", "C3"]})
    (tmp_path / "traps.csv").write_text("Trap coordinates in feet\n\n" + traps.to_csv(index=False), encoding="utf-8")
    for given in (tmp_path / "traps.csv", traps.assign(notes=["units: ft", *[""] * 8])):
        with pytest.raises(rdfit.DataError, match="not in metres"):
            rdfit.read(captures, traps=given)
    assert rdfit.read(captures, traps=traps.assign(notes=["3 ft from the path", *[""] * 8])).n_animals == 2


def test_a_log_with_a_column_for_each_site(clean):
    days = clean.date.unique()
    table = clean.assign(plot=clean.sex.map({"F": "Ash", "M": "Oak"})).drop(columns="sex")
    table = table[(table["plot"] == "Ash") | (table.date != days[4])]
    log = pd.DataFrame({"date": days, "Ash": 49, "Oak": 49 * (days != days[4])})
    long = rdfit.read(table, effort=log.melt("date", var_name="plot", value_name="traps"))
    assert any("." in history for history in long.histories)
    assert same(rdfit.read(table, effort=log), long)
    assert same(rdfit.read(table, effort=log.replace({49: "open", 0: "closed"})), long)


def test_a_log_with_the_days_of_setting_and_of_checking(clean):
    days = clean.date.unique()
    log = pd.DataFrame({"date set": days - pd.Timedelta("1D"), "date checked": days})
    assert same(rdfit.read(clean, effort=log), rdfit.read(clean))


def test_a_log_that_is_ahead_of_the_captures(clean):
    typed, log = clean[clean.date < "2023-07-20"], clean[["date"]].drop_duplicates()
    assert same(answered(typed, "well beyond", effort=log), rdfit.read(typed))
    assert answered(typed, "well beyond", 1, effort=log).secondary == [3] * 4


def test_a_workbook_with_a_sheet_for_each_round_and_one_of_tags(clean, tmp_path):
    table = clean.assign(tag=clean.tag.mask((clean.tag == "A1") & (clean.date > "2023-06-20"), "B300"))
    with pd.ExcelWriter(tmp_path / "mice.xlsx") as book:
        for number, (_, rows) in enumerate(table.groupby(table.date.rank(method="dense").sub(1) // 3)):
            rows.to_excel(book, sheet_name=f"round{number}", index=False)
        pd.DataFrame({"new": ["B300"], "old": ["A1"]}).to_excel(book, sheet_name="retags", index=False)
    with pytest.raises(rdfit.DataError, match="#round0.*#round1.*#round2.*#round3'\\]"):
        rdfit.read(tmp_path / "mice.xlsx")
    sheets = [f"{tmp_path / 'mice.xlsx'}#round{number}" for number in range(4)]
    assert same(rdfit.read(sheets, aliases=tmp_path / "mice.xlsx"), rdfit.read(clean))


@pytest.mark.parametrize("word", ["DOA", "euth.", "not released", "†", "collected as voucher"])
def test_short_words_for_a_death(clean, word):
    is_dead = clean.index.isin(clean.drop_duplicates("tag", keep="last").index[:3])
    assert (answered(clean.assign(notes=np.where(is_dead, word, "")), "may mark deaths").freq < 0).sum() == 3


def test_a_death_in_a_cells_comment(clean, tmp_path):
    import openpyxl

    clean.to_excel(tmp_path / "sheet.xlsx", index=False)
    book = openpyxl.load_workbook(tmp_path / "sheet.xlsx")
    book.active["A4"].comment = openpyxl.comments.Comment("torn ear", "")
    book.save(tmp_path / "sheet.xlsx")
    assert same(rdfit.read(tmp_path / "sheet.xlsx"), rdfit.read(clean))
    book.active["A5"].comment = openpyxl.comments.Comment("Found dead in trap", "")
    book.save(tmp_path / "sheet.xlsx")
    with pytest.raises(rdfit.DataError, match="row 5: a cell's comment tells of a death"):
        rdfit.read(tmp_path / "sheet.xlsx")


def test_the_rows_of_a_retagged_animal_may_differ():
    table = pd.DataFrame(
        {"ring": ["Z9", "A1", "A2"], "ch": ["0110", "1100", "0101"], "mass": [21, 18, 19], "fate": ["dead", "", ""]}
    )
    data = rdfit.read(table, aliases={"Z9": "A1"}, lost={"fate": "dead"})
    assert data.histories == ["1110", "0101"] and list(data.freq) == [-1, 1] and list(data.covariates.mass) == [18, 19]
    with pytest.raises(rdfit.DataError, match="cannot be one animal"):
        rdfit.read(table, aliases={"Z9": "A2"}, lost={"fate": "dead"})


def test_a_tag_on_a_mouse_and_on_a_vole(clean):
    mice = clean.assign(species="PELE")
    vole = mice[mice.tag == "A5"].assign(species="MIPE")
    assert same(answered(pd.concat([mice, vole]), "under each of two", where="species == 'PELE'"), rdfit.read(clean))


def test_a_file_without_deaths_needs_no_column_for_them(clean, tmp_path):
    clean[:-1].to_csv(tmp_path / "live.csv", index=False)
    clean[-1:].assign(fate="dead").to_csv(tmp_path / "dead.csv", index=False)
    assert (answered([tmp_path / "live.csv", tmp_path / "dead.csv"], "may mark deaths").freq < 0).sum() == 1


@pytest.mark.parametrize("remark", ["grid not opened, storm", "not set"])
def test_a_closed_night_that_is_remarked_on_its_first_row(clean, remark):
    days = clean.date.unique()
    trapped = clean[clean.date != days[4]]
    empty = pd.DataFrame({"date": days.repeat(20), "notes": ""})
    empty.loc[80, "notes"] = remark
    assert same(draft(pd.concat([trapped, empty]), Options(effort=True)).data, rdfit.read(trapped))


@pytest.mark.parametrize(("heading", "cell"), [("death_date", "2023-06-07"), ("cause of death", "cold")])
def test_a_column_that_is_headed_as_one_of_deaths(clean, wide, heading, cell):
    early = clean[clean.date < "2023-06-08"]
    with pytest.raises(rdfit.DataError, match="have later rows"):
        rdfit.read(early.assign(**{heading: np.where(early.tag < "A2", cell, "")}))
    data = answered(wide.assign(**{heading: np.where(wide.index < 4, cell, "")}), "may mark deaths")
    assert (data.freq < 0).sum() == 4
    collars = pd.DataFrame({"id": list("ABCD"), "on": "2023-01-01", "off": "2023-06-07", "fate": "shed"})
    collars = collars.assign(fate=["dead", *["shed"] * 3], **{heading: [cell, cell, "", ""]})
    data = answered(collars, "no death", start="on", end="off", dead={"fate": "dead"}, period="month")
    assert sum(history.endswith("11") for history in data.histories) == 2


@pytest.mark.parametrize(("heading", "usual", "word"), [("fate", "released", "noyé"), ("notes", "", "eaten by weasel")])
def test_a_few_deaths_in_other_words(clean, heading, usual, word):
    is_dead = clean.index.isin(clean.drop_duplicates("tag", keep="last").index[:3])
    (question,) = draft(clean.assign(**{heading: np.where(is_dead, word, usual)}), Options()).questions
    assert {"lost": {heading: [word]}} in [choice.arguments for choice in question.answers]


def test_uneven_labels_space_the_sessions_of_any_layout(clean, wide):
    night = clean.date.rank(method="dense").astype(int) - 1
    table = clean.drop(columns="date").assign(session=night // 3 + 1, occasion=night % 3 + 1)
    years = [2015, 2018, 2019, 2020]
    assert list(rdfit.read(table, period_labels=years).intervals) == [3, 1, 1]
    counted = wide.iloc[:, 2:].rename(columns={str(2016 + n): f"occ{n}" for n in range(1, 5)})
    assert list(rdfit.read(counted, period_labels=years).intervals) == [3, 1, 1]
    with pytest.raises(rdfit.DataError, match="each of the sessions 2, 3, 4"):
        rdfit.read(table, period_labels=years, where="session > 1")


def test_a_fate_on_every_row_of_its_animal(clean):
    with pytest.raises(rdfit.DataError, match="have later rows"):
        rdfit.read(clean.assign(fate=np.where(clean.tag < "A2", "dead", "alive")))


def test_the_live_records_of_a_ringing_file(clean):
    live = clean.assign(event=np.where(clean.tag.duplicated(), "retrap", "ringed"))
    last = live.drop_duplicates("tag", keep="last")[:9]
    table = pd.concat([live, last.assign(event="shot", date=last.date + pd.Timedelta("9D"))])
    assert same(rdfit.read(table, where="event != 'shot'"), rdfit.read(clean))
    with pytest.raises(rdfit.DataError, match="leaves no death"):
        rdfit.read(table, where="event != 'shot'", dead={"event": "shot"})


def test_ids_in_two_columns(clean):
    is_lost = (clean.tag < "A2") & (clean.date > "2023-07")
    twice = clean.assign(tag=clean.tag.mask(is_lost), tag2=clean.tag.str.replace("A", "Z9"))
    assert same(answered(twice, "tells the animals apart"), rdfit.read(clean))
    is_again = clean.tag.duplicated()
    with pytest.raises(rdfit.DataError, match="Put them all in one column"):
        rdfit.read(clean.assign(tag=clean.tag.mask(is_again), again=clean.tag.where(is_again)), id="tag")


def test_a_species_that_is_written_only_for_the_others(clean):
    is_vole = clean.tag < "A2"
    data = answered(clean.assign(species=np.where(is_vole, "MYGA", "")), "blank for most")
    assert same(data, rdfit.read(clean[~is_vole]))


@pytest.mark.parametrize(
    ("heading", "word"), [("Dead?", "Y"), ("Dead (Y/N)", "Y"), ("trap_mort", "Y"), ("Released?", "N"), ("isAlive", "N")]
)
def test_a_flag_of_death_under_an_everyday_heading(clean, wide, heading, word):
    other = "YN".replace(word, "")
    for table in (clean, wide):
        last = table.drop_duplicates(table.columns[0] if table is clean else "ring", keep="last").index[:3]
        table = table.assign(**{heading: np.where(table.index.isin(last), word, other)})
        assert (answered(table, "may mark deaths").freq < 0).sum() == 3


@pytest.mark.parametrize("heading", ["Species (code)", "Species caught", "Sp/morph"])
def test_species_under_a_longer_heading(clean, heading):
    table = clean.assign(**{heading: np.where(clean.tag < "A2", "BV", "WM")})
    assert same(answered(table, "would be pooled"), rdfit.read(clean[clean.tag >= "A2"]))


def test_a_night_with_the_wrong_year(clean):
    is_slip = clean.date == clean.date.unique()[4]
    with pytest.raises(rdfit.DataError, match="2022-06-06 stands between 2023-06-05 and 2023-06-07"):
        rdfit.read(clean.assign(date=clean.date.mask(is_slip, clean.date - pd.DateOffset(years=1))))


def test_an_alias_with_a_hyphen_that_the_sheet_lacks(clean):
    table, pairs = retagged(clean, 2)
    aliases = {new.replace("B", "B-"): old for new, old in pairs.items()}
    assert same(rdfit.read(table, aliases=aliases), rdfit.read(clean))


@pytest.mark.parametrize("stand_in", ["esc", "0", "000"])
def test_a_short_stand_in_among_numbered_tags(clean, stand_in):
    numbered = clean.assign(tag=(clean.tag.str[1:].astype(int) + 100).astype(str))
    table = pd.concat([numbered, numbered[:1].assign(tag=stand_in)])
    assert same(answered(table, "stand in for an id"), rdfit.read(clean))
    assert rdfit.read(clean.assign(tag=clean.tag.str[1:].astype(int) - 1)).n_animals == clean.tag.nunique()


@pytest.mark.parametrize("stand_in", ["unknown", "?"])
def test_a_stand_in_among_the_aliases(clean, stand_in):
    with pytest.raises(rdfit.DataError, match="would join these animals"):
        rdfit.read(clean, aliases=pd.DataFrame({"old": [stand_in] * 2, "new": ["A1", "A2"]}))


def test_a_year_of_ringing_on_every_row_chooses_cohorts():
    rng = np.random.default_rng(0)
    rows = []
    for number in range(300):
        year = 2012 + number % 4
        ringed = pd.Timestamp(year, 6, 10)
        died = ringed + pd.Timedelta(days=int(rng.exponential(700)) + 30)
        is_found = rng.random() < 0.3 and died < pd.Timestamp("2018-06-01")
        rows += [(f"R{number}", ringed, "ringed", year), *[(f"R{number}", died, "dead", year)] * bool(is_found)]
    table = pd.DataFrame(rows, columns=["ring", "date", "event", "ring_year"])
    options = {"dead": {"event": "dead"}, "period": "year", "until": "2018-06-10"}
    by_hand = rdfit.read(table[table.ring_year <= 2013], **options)
    chosen = rdfit.read(table, where="ring_year <= 2013", **options)
    fits = [rdfit.Recovery(phi="~1", r="~1").fit(data) for data in (by_hand, chosen)]
    assert list(chosen.intervals) == pytest.approx(list(by_hand.intervals), abs=0.01)
    assert fits[1].loglik == pytest.approx(fits[0].loglik, abs=0.01)


def test_a_sex_and_a_species_that_are_written_only_before_the_chosen_time(clean):
    is_new, is_late = ~clean.tag.duplicated(), clean.date > "2023-06-01"
    table = clean.assign(sex=clean.sex.where(is_new), flag=np.where(is_new, "new", "recap"))
    found, wanted = rdfit.read(table, where="date > '2023-06-01'"), rdfit.read(clean[is_late])
    assert list(found.covariates.sex) == list(wanted.covariates.sex)
    is_vole = clean.tag.isin(clean.tag[:9])
    table = clean.assign(species=pd.Series(np.where(is_vole, "MIPE", "PELE")).where(is_new))
    data = answered(table, "would be pooled", where="date > '2023-06-01'")
    assert same(data, rdfit.read(clean[is_late & ~is_vole]))


def test_a_file_of_deaths_in_a_list(clean, tmp_path):
    clean.to_csv(tmp_path / "captures.csv", index=False)
    clean.drop_duplicates("tag", keep="last")[:5].to_csv(tmp_path / "deaths_2023.csv", index=False)
    files = [tmp_path / "captures.csv", tmp_path / "deaths_2023.csv"]
    assert (draft(files, Options()).data.freq < 0).sum() == 5


@pytest.mark.parametrize(("heading", "cell"), [("old tag", "{}"), ("notes", "retagged, was {}")])
def test_an_old_tag_without_its_letter(clean, heading, cell):
    table, _ = retagged(clean.assign(tag=clean.tag + "5"), 3)
    numbers = table.pop("old_tag").map(lambda tag: tag and cell.format(tag[1:]))
    assert same(answered(table.assign(**{heading: numbers}), "ties 3 id"), rdfit.read(clean))


def test_one_site_of_a_log_that_does_not_name_them(clean):
    is_oak = clean.sex == "M"
    table = clean.assign(plot=np.where(is_oak, "Oak", "Ash"), date=clean.date + pd.to_timedelta(3 * is_oak, "D"))
    table, wanted = table.drop(columns="sex"), rdfit.read(clean[~is_oak])
    options = {"where": "plot == 'Ash'", "effort": table[["date"]].drop_duplicates()}
    assert same(answered(table, "chooses no row by 'plot'", **options), wanted)
    assert same(rdfit.read(table, **options | {"effort": clean[["date"]].drop_duplicates()}), wanted)


def test_a_sex_on_one_of_an_animals_two_rows():
    table = pd.DataFrame({"ring": ["A1", "A9", "A2", "A3"], "ch": ["1100", "0011", "0110", "1010"]})
    table = table.assign(sex=["F", "", "M", "F"])
    assert rdfit.read(table, aliases={"A9": "A1"}, where="sex == 'F'").histories == ["1111", "1010"]
    assert rdfit.read(table.replace("A9", "A1"), where="sex == 'F'").histories == ["1111", "1010"]


def test_another_species_carcasses_are_no_occasions(clean):
    voles = pd.DataFrame({"tag": ["V1", "V2"], "date": pd.to_datetime(["2023-05-20", "2023-06-20"]), "species": "MIPE"})
    table = pd.concat([clean.assign(species="PELE"), voles.assign(fate="found dead")])
    assert same(rdfit.read(table, where="species == 'PELE'"), rdfit.read(clean))


def test_a_night_whose_only_catch_was_unmarked(clean):
    night = clean.date.unique()[4]
    table = pd.concat([clean[clean.date != night], pd.DataFrame([{"tag": "unmarked", "date": night, "sex": "F"}])])
    assert rdfit.read(table, drop_ids=["unmarked"]).secondary == [3] * 4


def test_aliases_of_animals_that_are_not_chosen(clean):
    table = clean.assign(tag=clean.tag.mask((clean.tag == "A1") & (clean.date > "2023-06-20"), "B300"))
    assert same(rdfit.read(table, aliases={"B300": "A1"}, where="sex == 'F'"), rdfit.read(clean[clean.sex == "F"]))


def test_a_file_of_deaths_with_their_causes(clean, tmp_path):
    clean[:-1].to_csv(tmp_path / "live.csv", index=False)
    clean[-1:].drop(columns="sex").assign(cause="dead in trap").to_csv(tmp_path / "other.csv", index=False)
    assert (answered([tmp_path / "live.csv", tmp_path / "other.csv"], "may mark deaths").freq < 0).sum() == 1


@pytest.mark.parametrize("hours", [(22, 29), (21, 30)])
def test_a_check_in_the_evening_and_one_at_dawn(clean, hours):
    when = clean.date + pd.to_timedelta(np.random.default_rng(0).choice(hours, len(clean)), unit="h")
    table = clean.assign(date=when.dt.date, time=when.dt.strftime("%H:%M"))
    assert same(answered(table, "midnight"), rdfit.read(clean))


@pytest.mark.parametrize("where", ["sex != 'M'", "not (sex == 'M')", "not (wing > 70)"])
def test_a_negated_condition_on_a_column_with_gaps(clean, wide, where):
    for table, number in ((clean, clean.tag.str[1:].astype(int)), (wide, wide.index)):
        table = table.assign(sex=np.array(["F", "M", ""])[number % 3], wing=np.where(number % 3, 40 + number, np.nan))
        with pytest.raises(rdfit.DataError, match="would keep them"):
            rdfit.read(table, where=where)


def test_a_plot_that_is_renamed_midway(clean):
    with pytest.raises(rdfit.DataError, match="'Ash grid' as well as 'Ash'"):
        rdfit.read(clean.assign(plot=np.where(clean.date > "2023-07-20", "Ash grid", "Ash")), where="plot == 'Ash'")
