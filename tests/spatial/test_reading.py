"""From a trapping sheet to the traps, their effort and the captures."""

import numpy as np
import pandas as pd
import pytest

import rdfit
from rdfit import DataError


@pytest.fixture
def rows(voles):
    captures = voles.captures
    return captures[captures.session == 1].drop(columns="session").reset_index(drop=True)


def refusal(rows, traps, **options):
    with pytest.raises(DataError) as caught:
        rdfit.read(rows, traps=traps, **options)
    return str(caught.value)


def test_captures_and_traps_read_back_as_the_same_data(voles):
    again = rdfit.read(voles.captures, traps=voles.traps, groups="sex")
    pd.testing.assert_frame_equal(again.traps, voles.traps)
    pd.testing.assert_frame_equal(again.captures.astype(str), voles.captures.astype(str))
    assert again.histories == voles.histories


def test_other_families_see_the_same_histories_with_and_without_traps(voles):
    with_traps, without = rdfit.read(voles.captures, traps=voles.traps), rdfit.read(voles.captures)
    assert (with_traps.histories, with_traps.secondary) == (without.histories, without.secondary)


def test_slips_are_refused_by_row(rows, grid):
    assert "row 3: the trap 'Z9' is not in" in refusal(rows.assign(trap=rows.trap.mask(rows.index == 2, "Z9")), grid)
    other = "A1" if rows.trap[0] != "A1" else "A2"
    assert f"rows 1, {len(rows) + 1}: an animal is in two" in refusal(
        pd.concat([rows, rows[:1].assign(trap=other)]), grid
    )
    effort = {f"effort{n}": ((grid.trap != rows.trap[0]) | (n != rows.occasion[0])) * 1 for n in range(1, 5)}
    assert "the trap was closed" in refusal(rows, grid.assign(**effort))
    assert "rows 1, 37: a trap is listed twice" in refusal(rows, pd.concat([grid, grid[:1]], ignore_index=True))
    assert "row 2: 'x' must be a number" in refusal(rows, grid.assign(x=grid.x.mask(grid.index == 1)))
    assert "effort for 3 occasions" in refusal(rows, grid.assign(effort1=1, effort2=1, effort3=1))


@pytest.mark.parametrize("metres", [20, 2000])
def test_degrees_are_refused_however_far_apart_the_traps(rows, grid, metres):
    degrees = grid.assign(x=-3.2 + grid.x * metres / 20 / 62_000, y=56 + grid.y * metres / 20 / 111_000)
    assert "degrees" in refusal(rows, degrees)
    assert "degrees" in refusal(rows, degrees.rename(columns={"x": "Longitude", "y": "Latitude"}))


def test_effort_gives_the_occasions_without_a_capture(rows, grid):
    effort = {f"effort{n}": int(n != 2) for n in range(1, 7)}
    data = rdfit.read(rows[rows.occasion > 2], traps=grid.assign(**effort))
    assert {history[:2] + history[4:] for history in data.histories} == {"0.00"}
    assert {own[1] for own in rdfit.read(rows[rows.occasion != 2], traps=grid).histories} == {"0"}


def test_a_repeated_row_counts_once_except_for_counts(rows, grid):
    twice = pd.concat([rows, rows[:3]])
    counts = [len(rdfit.read(twice, traps=grid, detector=kind).captures) for kind in ("multi", "proximity", "count")]
    assert counts == [len(rows), len(rows), len(rows) + 3]
    assert "'photos' may count" in refusal(rows.assign(photos=2), grid, detector="count")
    assert len(rdfit.read(rows.assign(photos=2), traps=grid, detector="count", caught="photos").captures) == 2 * len(
        rows
    )


def test_secrs_files(tmp_path):
    captures = "# Session ID Occasion Detector\nwet 1 1 A f\nwet 1 -2 B f # died\nwet R/G#2 1 B m\ndry NONE 3 0 NA\n"
    (tmp_path / "c.txt").write_text(captures)
    (tmp_path / "t.txt").write_text("# x y\nA 0 0 111 / open\nB 10 0 110/wood\n")
    data = rdfit.read(tmp_path / "c.txt", traps=tmp_path / "t.txt", covariates=["sex"], secondary=[3, 3])
    assert (data.histories, data.freq.tolist(), data.period_labels) == (["110000", "100000"], [-1, 1], ["wet", "dry"])
    assert data.traps[["T1", "effort3"]].to_numpy().tolist() == [["open", 1], ["wood", 0]] * 2
    assert data.covariates.sex.tolist() == ["f", "m"]


def test_labels_that_repeat_on_several_plots_are_separate_grids(rows, grid):
    plots = pd.concat([rows.assign(plotID=name, id=name + rows.id.astype(str)) for name in ("HARV_1", "HARV_2")])
    data = rdfit.read(plots.rename(columns={"trap": "trapCoordinate"}), traps=grid)
    assert (data.groups, len(data.traps)) == (["plotID"], 72)
    assert len(data.subset(plotID="HARV_1").traps) == 36
    assert len(data.subset(sex="F").traps) == 72
    assert "more than one grid" in refusal(plots.assign(id=np.tile(rows.id, 2)), grid)


def test_places_that_the_traps_table_lacks_are_never_pooled_or_split_unasked(rows, grid):
    halves = rows.assign(
        site=np.where(rows.trap < "D", "west", "east"), id=rows.id.astype(str) + (rows.trap < "D").astype(str)
    )
    assert "grid=False" in refusal(halves, grid)
    halves = halves.rename(columns={"site": "slope"})
    many = pd.concat([halves, halves.assign(id="x" + halves.id)])
    assert "traps of its own" in refusal(many, grid, groups="slope")
    listed = rdfit.read(halves.drop(columns="slope"), traps=grid.assign(grid=np.where(grid.trap < "D", "west", "east")))
    assert sorted(listed.covariates.grid.unique()) == ["east", "west"]


def test_sessions_are_never_pooled_unasked(voles):
    traps = voles.traps[:36].drop(columns="session")
    assert rdfit.read(voles.captures, traps=traps, occasion="occasion").secondary == voles.secondary
    assert "session='trip'" in refusal(voles.captures.rename(columns={"session": "trip"}), traps, occasion="occasion")


def test_sessions_have_their_own_traps_and_occasions(rows, grid):
    moved = pd.concat(
        [grid.assign(session=2019), grid.assign(session=2020, x=grid.x + 500), grid[:9].assign(session=2021)]
    )
    both = pd.concat([rows.assign(session=2019), rows[rows.occasion < 3].assign(session=2020)])
    assert "session 2021 has traps but no capture" in refusal(both, moved)
    data = rdfit.read(both, traps=moved, secondary=[4, 2, 5])
    assert data.traps.groupby("session").x.agg(["size", "min"]).to_numpy().tolist() == [[36, 0], [36, 500], [9, 0]]
    assert data.session(2).traps.query("effort1 > 0").x.min() == 500


def test_dates_and_a_log_close_each_grids_traps(rows, grid):
    dated = [
        rows.assign(plot=plot, id=plot + rows.id.astype(str), date=f"2024-06-{day}" + rows.occasion.astype(str))
        for plot, day in (("a", 0), ("b", 1))
    ]
    log = pd.DataFrame(
        [("a", f"2024-06-0{n}") for n in range(1, 6)] + [("b", f"2024-06-1{n}") for n in range(1, 5)],
        columns=["plot", "date"],
    )
    data = rdfit.read(pd.concat(dated).drop(columns="occasion"), traps=grid, effort=log, period="month")
    assert data.traps.groupby("plot").effort5.sum().tolist() == [36, 0]


def test_what_does_not_apply_is_refused(rows, grid):
    assert "traps=" in refusal(rows, None, detector="count")
    assert "dead=" in refusal(rows.assign(dead=0), grid, dead="dead")
    with pytest.raises(DataError, match="where the captures were"):
        rdfit.Spatial().fit(rdfit.read(rows))
    with pytest.raises(DataError, match="where the captures were"):
        rdfit.Spatial().fit(rdfit.read(rows, traps=grid, secondary=[4]).pool("first"))


def test_sessions_without_an_order_serve_only_a_model_that_needs_none(voles):
    named = voles.captures.assign(session=lambda own: own.session.map({1: "wood", 2: "meadow"}))
    data = rdfit.read(named, traps=voles.traps[:36].drop(columns="session"))
    assert set(rdfit.Spatial(g0="~session").design(data, "g0").session) == {"wood", "meadow"}
    for model in (
        rdfit.CJS(),
        rdfit.RobustDesign(),
        rdfit.SpatialRobust(),
        rdfit.Spatial(density="~Time", likelihood="full"),
    ):
        with pytest.raises(DataError, match="period_labels"):
            model.fit(data)
