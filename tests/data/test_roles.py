"""Columns whose heading and content disagree, and ids that are not one animal each."""

import pandas as pd
import pytest

import rdfit


def lines(*rows):
    return "\n".join([*rows, ""])


def refusal(read, text, **options):
    with pytest.raises(rdfit.DataError) as caught:
        read(text, **options)
    return str(caught.value)


@pytest.mark.parametrize("marks", ["YN", "XO", "TF", "yn", "PA"])
def test_letters_for_caught_and_missed(read, marks):
    wide = lines("ring,1,2,3", "a,{0},{1},{0}", "b,{1},{0},{0}").format(*marks)
    packed = lines("ring,ch", "a,{0}{1}{0}", "b,{1}{0}{0}").format(*marks)
    for data in (read(wide), read(packed)):
        assert (data.histories, data.states) == (["101", "011"], [])


def test_letters_without_zeros_may_not_all_be_states(read):
    text = lines("ring,1,2,3", "a,C,M,C", "b,M,C,C")
    assert "states=" in refusal(read, text)
    assert read(text, states="CM").states == ["C", "M"]


def test_quotation_marks_swallow_no_row(read):
    ditto = lines("ring,site,ch", "a,north,101", 'b,",011', "c,south,110", 'd,",111')
    stray = lines("ring,note,ch", 'a,"big,101', "b,,011", 'c,3" wing,110', "d,,111")
    for text in (ditto, stray):
        assert "row 2" in refusal(read, text) or "row 3" in refusal(read, text)
    assert read(ditto.replace('"', '""""')).covariates.site.tolist() == ["north", "north", "south", "south"]
    assert read(lines("ring,note,ch", 'a,"two\nlines",101', 'b,3" wing,011')).histories == ["101", "011"]


def test_a_count_beside_ids(read):
    captures = lines("ring,ch,Count", "a,101,2", "b,111,3", "c,010,1")
    radios = lines("ring,ch,freq", "a,101,150.231", "b,111,151.02", "c,010,150.5")
    assert read(captures).n_animals == read(radios).n_animals == 3
    eggs = lines("ring,ch,Count", "a,101,4", "b,111,5", "c,010,4")
    assert "freq='Count' (--freq Count). If not, pass freq=False (--freq none)" in refusal(read, eggs)
    assert (read(eggs, freq=False).n_animals, read(eggs, freq="Count").n_animals) == (3, 13)
    assert read(lines("ch,Count", "101,4", "111,5")).n_animals == 9


def captures(**columns):
    """Six animals, each caught on three nights."""
    return pd.DataFrame({"occasion": [1] * 6 + [2] * 6 + [3] * 6, **columns})


def test_the_id_is_the_column_that_repeats_across_occasions():
    animals = list("abcdef") * 3
    for table, name in (
        (captures(ID=range(1, 19), individual_id=animals), "individual_id"),
        (captures(Tag=["yes", "no"] * 9, Ring=animals), "Ring"),
    ):
        data = rdfit.read(table)
        assert data.histories == ["111"] * 6
        assert sum(f"id {name!r}" in note for note in data.notes) == 1
    with pytest.raises(rdfit.DataError, match="no value twice.*id="):
        rdfit.read(captures(ID=range(1, 19), name=animals))
    with pytest.raises(rdfit.DataError, match="'ring' or 'tag', and they differ"):
        rdfit.read(captures(ring=animals, tag=list("abcdefabcdefabcdeg")))


def test_an_id_on_two_rows(read):
    apart = read(lines("no,ring,1,2,3,sex", "1,a,1,0,0,F", "2,b,0,1,0,M", "3,a,0,0,1,"))
    assert (apart.histories, apart.covariates.sex.tolist()) == (["101", "010"], ["F", "M"])
    for second in ("a,1,0,1,F", "a,0,0,1,M"):
        text = lines("ring,1,2,3,sex", "a,1,0,0,F", second)
        assert "rows 2, 3" in refusal(read, text) and "id=False (--id none)" in refusal(read, text)
        assert read(text, id=False).n_animals == 2


@pytest.mark.parametrize("rows", [["RB,1,F", "rb,1,F"], ["RB,1,F", "rb,2,M"], ["Rb,1,F", "rB,2,F"]])
def test_ids_that_may_differ_by_case(read, rows):
    text = lines("ring,occasion,sex", *rows, "c,2,F")
    assert "match_case=True (--match-case)" in refusal(read, text)
    assert (read(text, match_case=True).n_animals, read(text, match_case=False).n_animals) == (3, 2)


def test_a_slip_of_the_shift_key_is_one_animal(read):
    assert read(lines("ring,occasion", "A1,1", "a1,2", "x,1", "x,2")).histories == ["11", "11"]


@pytest.mark.parametrize("code", ["new", "9999"])
def test_a_stand_in_twice_on_one_night(read, code):
    text = lines("tag,night", "101,1", f"{code},1", f"{code},1", "101,2", f"{code},2")
    assert f"drop_ids=['{code}']" in refusal(read, text)
    assert read(text, drop_ids=[code]).histories == ["11"]


@pytest.mark.parametrize(
    ("heading", "alive", "dead"),
    [("dead", "0", "1"), ("lost", "no", "yes"), ("status", "alive", "dead"), ("released", "Y", "N")],
)
def test_a_column_of_deaths_is_never_ignored(read, heading, alive, dead):
    long = lines(f"ring,year,{heading}", f"a,2001,{alive}", f"b,2001,{alive}", f"a,2002,{dead}", f"b,2003,{alive}")
    wide = lines(f"ring,2001,2002,2003,{heading}", f"a,1,1,0,{dead}", f"b,1,0,1,{alive}")
    told = {heading: [dead]}
    for text in (long, wide):
        assert f"lost={told} (--lost {heading}={dead})" in refusal(read, text)
        assert read(text, lost=told).freq.tolist() == [-1, 1]
        assert read(text, lost=False).freq.tolist() == [1, 1]
    assert f"dead={told}" in refusal(read, long)
    assert read(long, dead=told).histories[0] == "10.100"


def test_deaths_and_losses_in_one_column(read):
    text = lines("ring,year,fate", "a,2001,ok", "b,2001,ok", "b,2002,removed", "a,2002,shot", "c,2002,ok")
    data = read(text, dead={"fate": "shot"}, lost={"fate": "removed"})
    assert (data.histories, data.freq.tolist()) == (["1001", "1010", "0010"], [1, -1, 1])
    assert "'removed'" in refusal(read, text, dead={"fate": "shot"})
    assert "Unknown value of 'fate'" in refusal(read, text, dead={"fate": "shoot"})


def test_a_small_melted_table(read):
    text = lines("id,occasion,y", "a,1,1", "a,2,0", "a,3,1", "b,2,1", "b,3,0")
    assert read(text).histories == ["101", "010"]


def test_codes_for_missing_values_and_thousands_stay_out_of_models(read):
    for masses, answer, right in (
        (["52.5", "-999", "57"], {"missing": [-999]}, [52.5, 57]),
        (["980", "1.250", "870"], {"decimal": ","}, [980, 1250, 870]),
    ):
        text = lines("ch,mass", *(f"101,{mass}" for mass in masses))
        with pytest.raises(rdfit.DataError, match=f"row 3.*{next(iter(answer))}="):
            rdfit.CJS(phi="~mass").design(read(text), "phi")
        assert read(text, **answer).covariates.mass.dropna().tolist() == right
        assert read(text).n_animals == 3


def test_a_slip_among_states_is_no_state(read):
    assert "row 3: the letter O" in refusal(read, lines("ch", "A0B", "BOA", "0AB"))
    assert "typo" in refusal(read, lines("id,year,site", "a,2001,north", "a,2002,no-rth"), state="site")


def test_states_in_other_spellings(read):
    text = lines("id,year,site", "a,2001,North", "a,2002,north.", "b,2001,ND", "b,2002,north", "c,2001,north")
    assert read(text, state="site").states == ["ND", "north"]
    assert read(text.replace("north.", "north"), states=["north", "ND"]).histories == ["AA", "BA", "A0"]
    assert read(lines("ch,site", "11,ND", "10,Maine")).covariates.site.tolist() == ["ND", "Maine"]


@pytest.mark.parametrize("condition", ["sex == 'male'", "sex != 'M'", "sex in ('Female', 'male')"])
def test_a_label_that_no_animal_has(condition):
    data = rdfit.Encounters(["101", "110", "011"], covariates={"sex": ["Male", "Female", "Male"]})
    for use in (
        lambda: rdfit.CJS(phi=f"~I({condition})").fit(data),
        lambda: rdfit.CJS(phi=f"~I({condition})").design(data, "phi"),
        lambda: data.subset(condition),
        lambda: data.assign(flag=condition),
    ):
        with pytest.raises(rdfit.RdfitError, match="Unknown level of sex.*Male"):
            use()


def test_a_count_of_1_beside_a_length_is_not_a_group_and_a_count(read):
    assert "covariates=" in refusal(read, lines("11010 1 35", "01101 1 40"))
    assert read(lines("11010 1 35", "01101 1 2")).n_animals == 37
