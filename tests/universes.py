"""Every history that each family could see in a small study, listed without any of rdfit's own machinery."""

import re
from dataclasses import dataclass, field, replace
from itertools import product

import pandas as pd
from own_models import Disease, Residency

import rdfit

LOSS = 0.2  # of the animals caught on the occasion with losses


def captures(secondary, gap):
    """With the period of first capture."""
    period = [t for t, nights in enumerate(secondary) for _ in range(nights)]
    for digits in product(*("." if j == gap else "01" for j in range(len(period)))):
        if "1" in digits:
            yield "".join(digits), period[digits.index("1")]


def in_states(secondary, gap, letters, given_first):
    """Every capture of a period has one letter. With the first period and, if it is given, the first letter."""
    period = [t for t, nights in enumerate(secondary) for _ in range(nights)]
    for history, first in captures(secondary, gap):
        seen = sorted({period[j] for j, digit in enumerate(history) if digit == "1"})
        for chosen in product(letters, repeat=len(seen)):
            lettered = (chosen[seen.index(t)] if d == "1" else d for t, d in zip(period, history, strict=True))
            yield "".join(lettered), 10 * first + given_first * letters.index(chosen[0])


def pairs(k, gap, alive):
    """`alive` lists the digits that a marked animal can have on an occasion."""
    for first in (j for j in range(k) if j != gap):
        for death in [*range(first, k), None]:
            last = k - 1 if death is None else death
            options = [
                "." if j == gap else "1" if j == first else alive if first < j <= last else "0" for j in range(k)
            ]
            for digits in product(*options):
                yield "".join(digit + "01"[j == death] for j, digit in enumerate(digits)), first


def pairs_with_sightings(k, gap):
    """A sighting can fill any interval from the first capture until a death."""
    for history, first in pairs(k, gap, "01"):
        death = history[1::2].find("1")
        free = range(first, k if death < 0 else death)
        for chosen in product("02", repeat=len(free)):
            seconds = {2 * j + 1: digit for j, digit in zip(free, chosen, strict=True)}
            yield "".join(seconds.get(j, code) for j, code in enumerate(history)), first


def pairs_in_states(k, gap):
    for history, first in pairs(k, gap, "01"):
        caught = [j for j in range(0, 2 * k, 2) if history[j] == "1"]
        for chosen in product("AB", repeat=len(caught)):
            letters = dict(zip(caught, chosen, strict=True))
            yield "".join(letters.get(j, code) for j, code in enumerate(history)), 10 * first + "AB".index(chosen[0])


def tags(secondary, gap):
    """No tag comes back, and an animal without any is never caught."""
    listed = in_states(secondary, gap, "BLR", True)
    return [(history, first) for history, first in listed if not re.search("L.*[BR]|R.*[BL]", history)]


def tracked(k, gap):
    for first in (j for j in range(k) if j != gap):
        watched = [j for j in range(first, k) if j != gap]
        for death in [*watched, k]:
            yield "".join("11" if j == death else "10" if j in watched and j < death else "00" for j in range(k)), first


def nests(k, gap):
    """All found on day 1, and visited daily or, with a gap, every other day."""
    visits = list(range(0, k, 1 if gap is None else 2))
    yield "1" * k, 0
    for active, checked in zip(visits, visits[1:], strict=False):
        yield "".join("1" if day <= active else "0" if day == checked else "." for day in range(k)), 0


@dataclass
class Case:
    family: type
    kind: str
    secondary: list
    arguments: dict = field(default_factory=dict)
    rate: str = "p"  # the one that gets the covariates and the classes
    by_first_period: bool = True  # whether the likelihood is conditional on it
    by_time: dict = field(default_factory=dict)  # its most general formulas, where they are not the usual ones
    with_classes: dict = field(default_factory=dict)  # arguments that let so few occasions tell two classes apart
    refuses: dict = field(default_factory=dict)  # the features that it cannot take, with words from the refusal

    @property
    def coding(self):
        if self.kind == "sightings":
            return "live-dead-resight"
        has_deaths = self.kind in ("live and dead", "dead", "tracked", "states and dead")
        return "nest" if self.kind == "nests" else "live-dead" if has_deaths else "captures"

    @property
    def states(self):
        known, uncertain = {"states": "AB"}, {"states": "AB", "unknown": "U"}
        tagged = {"states": {"B": "both", "L": "left", "R": "right"}}
        return {"states": known, "states and dead": known, "uncertain states": uncertain, "tags": tagged}.get(
            self.kind, {}
        )

    def histories(self, unsampled):
        k, gap = len(self.secondary), 2 if unsampled else None
        return {
            "captures": lambda: captures(self.secondary, gap),
            "states": lambda: in_states(self.secondary, gap, "AB", True),
            "uncertain states": lambda: in_states(self.secondary, gap, "ABU", False),
            "states and dead": lambda: pairs_in_states(k, gap),
            "tags": lambda: tags(self.secondary, gap),
            "live and dead": lambda: pairs(k, gap, "01"),
            "sightings": lambda: pairs_with_sightings(k, gap),
            "dead": lambda: pairs(k, gap, "0"),
            "tracked": lambda: tracked(k, gap),
            "nests": lambda: nests(k, gap),
        }[self.kind]()

    def table(self, features):
        """A row for each history of each cohort. `kept` is the chance that its captures end as they do."""
        if "sites" in features:  # the females stand for a site that misses an occasion
            others = features - {"sites"}
            table = pd.concat(
                [self.table(others | {"unsampled"}).query("sex == 'F'"), self.table(others).query("sex == 'M'")],
                ignore_index=True,
            )
            return table.assign(cohort=table.groupby(["first", "sex", "mass", "diet"]).ngroup())
        rows, step = [], 2 if "live-dead" in self.coding else 1
        listed = list(self.histories("unsampled" in features))
        if "censoring" in features:  # further cohorts, which are followed for all but the last period
            shorter, length = replace(self, secondary=self.secondary[:-1]), len(listed[0][0])
            blank = "0" if self.kind == "tracked" else "."
            listed = [(ch.ljust(length, blank), 1000 + first) for ch, first in shorter.histories(False)] + listed
        for history, first in listed:
            first *= self.by_first_period
            at_risk = "losses" in features and history[step] not in "0."
            rows.append((history, first, 1, 1 - LOSS * at_risk))
            if at_risk and not history[step + 1 :].strip("0."):
                rows.append((history, first, -1, LOSS))
        table = pd.DataFrame(rows, columns=["ch", "first", "sign", "kept"])
        sexes, masses = ["F", "M"][: 1 + ("groups" in features)], [-0.6, 0.1, 0.9][: 1 + 2 * ("covariate" in features)]
        table = table.merge(pd.DataFrame(product(sexes, masses), columns=["sex", "mass"]), how="cross")
        table = table.merge(pd.DataFrame({"diet": [0, 1][: 1 + ("changing" in features)]}), how="cross")
        table = table.assign(**self.feeding(table)) if "changing" in features else table
        return table.assign(cohort=table.groupby(["first", "sex", "mass", "diet"]).ngroup())

    def feeding(self, table):
        """`fed` is 1 in the second period for those on the diet. It is blank once an animal is known to be gone."""
        columns, step = {}, 2 if "live-dead" in self.coding else 1
        lengths = self.secondary if len(self.secondary) > 1 else [1] * self.secondary[0]
        for t in range(len(lengths)):
            past, future = table.ch.str[: step * sum(lengths[:t])], table.ch.str[step * sum(lengths[:t]) :]
            is_gone = (table.sign < 0) & (future.str.strip("0.") == "") & (len(self.secondary) > 1)
            is_gone |= past.str[1::2].str.contains("1") & ("live-dead" in self.coding)
            is_gone |= past.str.contains("0") & (self.coding == "nest")
            columns[f"fed{t + 1}"] = (table.diet * (t == 1)).mask(is_gone)
        return columns

    def data(self, table, freq, features):
        k, coding = len(self.secondary), self.coding
        gaps = [0.5, 2.0, 1.5, 1.0, 3.0, 1.0][: k - ("live-dead" not in coding)] if "intervals" in features else None
        by_site = {}
        if "sites" in features:
            gaps = (
                None
                if "intervals" in self.refuses
                else {sex: own[: k - ("live-dead" not in coding)] for sex, own in INTERVALS.items()}
            )
            times = range(1, (k if k > 1 else self.secondary[0]) + 1)
            rain = pd.DataFrame(
                [(sex, t, (t * step) % 5 / 4) for sex, step in (("F", 2), ("M", 3)) for t in times],
                columns=["sex", "time", "rain"],
            )
            by_site = {"period_covariates" if k > 1 else "occasion_covariates": rain}
        if "steps" in features:
            gaps = {sex: own[: k - ("live-dead" not in coding)] for sex, own in STEPS.items()}
            by_site = {"steps": True}
        return rdfit.Encounters(
            table.ch,
            freq=table.sign * freq,
            covariates=table.filter(regex="sex|mass|diet|fed"),
            groups="sex" if "groups" in features else None,
            secondary=self.secondary if max(self.secondary) > 1 else None,
            intervals=gaps,
            coding=coding,
            **self.states | by_site,
        )

    def model(self, features, by_time=False):
        terms = [term for feature, term in TERMS.items() if feature in features]
        rates = [name for name in self.family(**self.arguments)._parameters() if name != "gamma_prime"]
        by_state = "state" in self.family._members.axes and bool(self.states)
        rates = [name for name in rates if by_state or name != "psi"]
        formulas = {self.rate: "~state" if by_state else "~1"}
        for name in rates if by_time else ():
            formulas[name] = "~time" if not by_state else "~state:to:time" if name == "psi" else "~state:time"
        formulas |= self.by_time if by_time else {}
        formulas[self.rate] = " + ".join([formulas[self.rate], *terms])
        if "stepwise" in features:
            formulas["phi"] = formulas.get("phi", "~1") + " + Time"
        fixed = {self.rate: {"time == 2": 0.6}} if "fixed" in features else None
        classes = {"classes": 2, **self.with_classes} if "classes" in features else {}
        nodes = 5 if "effect" in features else None  # any rule is a distribution, and a small one is quick
        model = self.family(**self.arguments | formulas | classes, fixed=fixed, nodes=nodes)
        return model._for_groups(["sex"] if "groups" in features else [])


TERMS = {"groups": "sex", "covariate": "mass", "classes": "mixture", "effect": "(1|id)", "years": "(1|time)"}
TERMS |= {"changing": "fed", "sites": "rain"}
INTERVALS = {"F": [0.5, 2.0, 1.5, 1.0], "M": [1.2, 0.7, 1.0, 2.5]}
STEPS = {"F": [1, 3, 1, 2], "M": [2, 1, 1, 3]}
FEATURES = ("groups", "covariate", "intervals", "losses", "unsampled", "fixed", "classes")
OPEN, ROBUST, UNSEEN = [1] * 4, [2] * 3, dict.fromkeys(("covariate", "effect", "changing"), "never caught")
CASES = {
    "robust": Case(rdfit.RobustDesign, "captures", ROBUST, {"emigration": "markovian"}),
    "robust full": Case(
        rdfit.RobustDesign, "captures", ROBUST, {"likelihood": "full"}, refuses=UNSEEN | {"classes": "conditional"}
    ),
    "cjs": Case(rdfit.CJS, "captures", OPEN),
    "closed": Case(rdfit.Closed, "captures", [5], refuses={"intervals": "intervals"}),
    "jolly-seber": Case(rdfit.JollySeber, "captures", OPEN, by_first_period=False, refuses=UNSEEN),
    "pradel": Case(rdfit.Pradel, "captures", OPEN, by_first_period=False, refuses=UNSEEN),
    "robust-pradel": Case(rdfit.RobustPradel, "captures", ROBUST, by_first_period=False, refuses=UNSEEN),
    "known-fate": Case(rdfit.KnownFate, "tracked", OPEN, rate="phi", refuses={"losses": "negative count"}),
    "nest": Case(
        rdfit.NestSurvival, "nests", [1] * 7, rate="phi", refuses={"losses": "negative", "intervals": "day by day"}
    ),
    "seber": Case(rdfit.Recovery, "dead", OPEN, rate="phi"),
    "brownie": Case(rdfit.Recovery, "dead", OPEN, {"f": "~1"}, rate="phi"),
    "live-dead": Case(rdfit.LiveDead, "live and dead", OPEN),
    "multistate": Case(rdfit.Multistate, "states", OPEN),
    "multievent": Case(rdfit.Multievent, "uncertain states", OPEN),
    "multistate-robust": Case(rdfit.MultistateRobust, "states", [2, 1, 2]),
    "multistate-live-dead": Case(rdfit.MultistateLiveDead, "states and dead", OPEN),
    "memory": Case(rdfit.Memory, "states", OPEN, by_time={"psi": "~previous:state:to:time"}),
    "tag-loss": Case(rdfit.TagLoss, "tags", OPEN, {"loss": "~tag"}, by_time={"loss": "~tag:time"}),
    "open-robust": Case(
        rdfit.OpenRobust, "captures", [4, 2], {"entry": "~1", "stay": "~1"}, by_time={"stay": "~time + Tenure"}
    ),
    "barker": Case(rdfit.Barker, "sightings", OPEN, with_classes={"resight": "~mixture"}),
    "own residency": Case(Residency, "captures", OPEN, refuses={"classes": "classes"}),
    "own disease": Case(Disease, "uncertain states", OPEN, by_time={"phi": "~health:time"}),
}
