"""What must make no difference, in every family, for simulated animals that live day by day."""

from dataclasses import dataclass, field
from functools import cache

import day_by_day
import numpy as np
import pandas as pd
import pytest
from own_models import Residency

import rdfit
from rdfit import CAUGHT, DEAD, MISSED, Model, Rate
from rdfit.declare import ALIVE
from rdfit.families.registry import FAMILIES

YEARS = [0, 1, 2, 5, 6, 8]
OTHER_YEARS = [0, 1, 3, 4, 6, 8]


class Wary(Model):
    """An animal that was caught at the last step is harder to catch, but only if anyone looks at this one."""

    phi = Rate(over="interval")
    p = Rate(over="capture")
    hides = Rate(over="arrival", start=0.3)

    def transition(self, rates):
        hides = rates.hides * rates.was_sampled
        moves = {(ALIVE, ALIVE): rates.phi * (1 - hides), (ALIVE, "hiding"): rates.phi * hides}
        return moves | {("hiding", ALIVE): rates.phi, (ALIVE, DEAD): 1 - rates.phi, ("hiding", DEAD): 1 - rates.phi}

    def emission(self, rates):
        return {(ALIVE, CAUGHT): rates.p, (ALIVE, MISSED): 1 - rates.p, ("hiding", MISSED): 1}


@dataclass(frozen=True, eq=False)
class Family:
    kind: type
    records: str = "captures"
    nights: int = 1
    state: str | None = None
    arguments: dict = field(default_factory=dict)
    changing: dict = field(default_factory=lambda: {"phi": "~I(Age > 0) + rain"})  # formulas without time or td
    is_conditional: bool = True

    def model(self, **formulas):
        return self.kind(**self.arguments | formulas)


ONE_P, ENTERING = {"p": "~1"}, {"changing": {"phi": "~rain"}, "is_conditional": False}
MOVING = {"phi": "~Age", "psi": "~state:to + rain"}
EVERY = {
    "cjs": Family(rdfit.CJS),
    "latent": Family(rdfit.CJS, arguments={"latent": "mass"}, changing={"phi": "~mass + Time"}),
    "jolly-seber": Family(rdfit.JollySeber, **ENTERING),
    "pradel": Family(rdfit.Pradel, changing={"phi": "~rain", "growth": "~Time"}, is_conditional=False),
    "robust": Family(
        rdfit.RobustDesign,
        nights=3,
        arguments=ONE_P | {"emigration": "markovian"},
        changing={"phi": "~Time", "gamma": "~rain", "gamma_prime": "~Age"},
    ),
    "robust-pradel": Family(rdfit.RobustPradel, nights=3, arguments=ONE_P, **ENTERING),
    "open-robust": Family(rdfit.OpenRobust, nights=4, arguments={"entry": "~1"}),
    "multistate": Family(rdfit.Multistate, state="stage", changing=MOVING),
    "multievent": Family(rdfit.Multievent, state="stage", arguments={"delta": 1.0}, changing=MOVING),
    "multistate-robust": Family(rdfit.MultistateRobust, nights=3, state="stage", changing=MOVING),
    "memory": Family(rdfit.Memory, state="stage", arguments={"psi": "~state:to + stayed"}),
    "tag-loss": Family(rdfit.TagLoss, state="tags", changing={"loss": "~Age"}),
    "live-dead": Family(rdfit.LiveDead, "deaths"),
    "multistate-live-dead": Family(rdfit.MultistateLiveDead, "deaths", state="stage"),
    "recovery": Family(rdfit.Recovery, "recoveries"),
    "barker": Family(rdfit.Barker, "sightings"),
    "collars": Family(rdfit.KnownFate, "collars"),
    "checks": Family(rdfit.KnownFate, "checks"),
    "own residency": Family(Residency),
    "own wary": Family(Wary, changing={"phi": "~Age"}),
}
QUICK = ("cjs", "collars")


def families(chosen=lambda family: True):
    listed = {name: own for name, own in EVERY.items() if chosen(own)}
    marks = {name: () if name in QUICK else pytest.mark.slow for name in listed}
    return pytest.mark.parametrize(
        "family", [pytest.param(own, id=name, marks=marks[name]) for name, own in listed.items()]
    )


@cache
def animals(seed):
    return day_by_day.lives(np.random.default_rng(seed), 900, 9)


def sheet(family, seed=1, years=YEARS, prefix="a", spread=20):
    """The table, and the arguments that read it."""
    rng, living = np.random.default_rng(seed), animals(seed)
    if family.records == "collars":
        table = day_by_day.collars(rng, living, np.arange(30, 900), 1500)
        return table.assign(id=prefix + table.id), {
            "start": "on",
            "end": "off",
            "dead": {"fate": "dead"},
            "period": "year",
        }
    days = day_by_day.yearly_days(rng, years, family.nights, spread)
    if family.records == "checks":
        table = day_by_day.checks(rng, living, days, skipped=0.3)
        return table.assign(id=prefix + table.id.astype(str)), {"layout": "checks", "dead": {"status": "dead"}}
    table = day_by_day.captures(rng, living, days, present=family.kind is rdfit.RobustDesign, prefix=prefix)
    columns = ["id", "date", "sex", *filter(None, [family.state, family.arguments.get("latent")])]
    arguments = {"state": family.state} if family.state else {}
    arguments |= {} if family.is_conditional else {"groups": "sex"}
    if family.records == "captures":
        return table[columns], arguments
    table = table.sort_values("date").drop_duplicates("id") if family.records == "recoveries" else table
    reported = day_by_day.reports(rng, living, table, days[-1] + 360, sightings=0.4 * (family.records == "sightings"))
    arguments |= {"dead": {"event": "dead"}, "layout": "long"}
    arguments |= {"seen": {"event": "seen"}} if family.records == "sightings" else {}
    return pd.concat([table, reported], ignore_index=True)[[*columns, "event"]], arguments


def rain():
    return pd.DataFrame({"year": 2010 + np.arange(10), "rain": np.random.default_rng(0).normal(size=10).round(2)})


def assert_same(one, other, names=None):
    assert (one.n_params, one.loglik) == (other.n_params, pytest.approx(other.loglik, abs=2e-4))
    for name in one.parameters if names is None else names:
        found, wanted = (np.unique(fit.estimates(name).estimate.dropna().round(7)) for fit in (one, other))
        np.testing.assert_allclose(found, wanted, atol=2e-3, err_msg=name)


def test_every_family_with_intervals_is_covered():
    assert {own.kind for own in EVERY.values()} | {rdfit.Closed, rdfit.NestSurvival} >= set(FAMILIES)


@families()
def test_nothing_changes_with_the_order_of_rows_or_the_labels(family):
    table, arguments = sheet(family)
    other = table.sample(frac=1, random_state=1).replace({"sex": {"F": "z", "M": "y"}, "stage": {"A": "Q", "B": "P"}})
    model = family.model(phi="~sex + rain")
    one, other = (model.fit(rdfit.read(own, **arguments, interval_covariates=rain())) for own in (table, other))
    assert_same(one, other)


@families(lambda family: family.kind is not Wary)
def test_the_unit_of_time_changes_no_step_and_no_likelihood(family):
    table, arguments = sheet(family)
    in_years, in_months = (rdfit.read(table, **arguments, time_unit=unit) for unit in ("year", "month"))
    assert in_years.steps == in_months.steps
    model = family.model(phi="~sex", **({"growth": "~sex"} if issubclass(family.kind, rdfit.Pradel) else {}))
    assert model.fit(in_years).loglik == pytest.approx(model.fit(in_months).loglik, abs=2e-4)


@families(lambda family: family.is_conditional)
def test_groups_change_no_conditional_estimate(family):
    table, arguments = sheet(family)
    model = family.model(phi="~sex + Age")
    assert_same(*(model.fit(rdfit.read(table, **arguments, groups=groups)) for groups in (None, "sex")))


def with_dots(data, table, family):
    """The same captures, with a period for every year."""
    nights, years = family.nights, np.array(data.period_labels) - 2010
    cells = np.full((len(data.histories), years[-1] + 1, nights), ".")
    cells[:, years] = np.array(list(map(list, data.histories))).reshape(len(cells), -1, nights)
    covariates = data.covariates[["sex"]]
    if "mass" in table:
        mass = table.pivot(index="id", columns="year", values="mass").reindex(
            data.to_frame().id, columns=2010 + np.arange(9)
        )
        covariates = covariates.join(mass.add_prefix("mass").reset_index(drop=True))
    return rdfit.Encounters(
        ["".join(row.ravel()) for row in cells],
        covariates=covariates,
        groups=data.groups,
        secondary=[nights] * cells.shape[1] if nights > 1 else None,
        period_labels=2010 + np.arange(cells.shape[1]),
        interval_covariates=rain(),
        states=dict(zip(rdfit.data.contents.contents(data).key.characters, data.states, strict=True))
        if data.states
        else None,
    )


@families(lambda family: family.records == "captures" and family.kind is not rdfit.JollySeber)
@pytest.mark.parametrize("changes", [False, True], ids=["constant", "changing"])
@pytest.mark.exhaustive
def test_missed_years_are_years_of_dots(family, changes):
    table, arguments = sheet(family)
    table = table.assign(
        year=table.date.dt.year, night=table.groupby(table.date.dt.year).date.rank("dense").astype(int)
    )
    times = {"session": "year", "occasion": "night"} if family.nights > 1 else {"occasion": "year"}
    table = table.drop(columns=["date", *(["night"] * (family.nights == 1))])
    data = rdfit.read(table, **arguments, **times, interval_covariates=rain())
    assert data.steps == np.diff(YEARS).tolist()
    model = family.model(**(family.changing if changes else {}))
    one, dotted = model.fit(data), model.fit(with_dots(data, table, family))
    assert_same(one, dotted)
    np.testing.assert_allclose(one.coefficients.se, dotted.coefficients.se, rtol=2e-2)
    if family.is_conditional:
        found, wanted = (
            fit.states().query(f"time in {data.period_labels}").select_dtypes("number") for fit in (one, dotted)
        )
        np.testing.assert_allclose(found, wanted, atol=2e-3)


@families(lambda family: family.records == "captures" and "latent" not in family.arguments and family.state != "tags")
def test_a_wide_sheet_is_the_long_table(family):
    table, arguments = sheet(family)
    cells = table.assign(cell=table[family.state] if family.state else "1", date=table.date.astype(str))
    wide = cells.pivot(index=["id", "sex"], columns="date", values="cell").fillna("0").reset_index()
    arguments |= {"interval_covariates": rain()}
    long = rdfit.read(table, **arguments)
    wide = rdfit.read(wide, **{name: own for name, own in arguments.items() if name != "state"})
    assert wide.steps == long.steps == np.diff(YEARS).tolist()
    assert_same(*(family.model(**family.changing).fit(data) for data in (long, wide)))


@families(lambda family: family.records not in ("collars", "checks") and "latent" not in family.arguments)
@pytest.mark.exhaustive
def test_a_site_with_rates_of_its_own_is_that_site_alone(family):
    """Their visits are in other years, and at other times in the same year."""
    spread = 20 if family.records == "captures" else 0  # reports in a year without a visit go by the others' dates
    (north, arguments), (south, _) = sheet(family, spread=spread), sheet(family, 2, OTHER_YEARS, "b", spread)
    arguments = {name: own for name, own in arguments.items() if name != "groups"}
    both = pd.concat([north.assign(site="north"), south.assign(site="south")], ignore_index=True)
    log = (both.query("event == 'caught'") if "event" in both else both)[["site", "date"]].drop_duplicates()
    arguments |= {"until": "2019-04-20"} if "event" in both else {}
    if "event" in both:  # so that both have the same intervals of reports
        both, north, south = (own[own.date <= "2019-04-20"] for own in (both, north, south))
    model = family.model(phi="~Time")
    formulas = {name: model._spelled_out()[name] for name in model._parameters() if name != "entry"}
    if family.kind is rdfit.OpenRobust:
        formulas = {name: own for name, own in formulas.items() if name != "psi"} | {"entry": "~1"}
    crossed = {
        name: f"~({own[1:]}) * site".replace("(1) * ", "") for name, own in formulas.items() if isinstance(own, str)
    }
    together = model.replace(**crossed).fit(rdfit.read(both, effort=log, **arguments))
    alone = [model.fit(rdfit.read(own, **arguments)) for own in (north, south)]
    assert together.loglik == pytest.approx(sum(fit.loglik for fit in alone), abs=0.02)
