"""The diagnostics' size and power on simulated data, beside the tables of the three papers."""

import tomllib
from pathlib import Path
from typing import Any

import numpy as np
from common import main, parallel, table

import rdfit
from rdfit import diagnostics

PUBLISHED = tomllib.loads(Path(__file__).with_name("published.toml").read_text())
JEYAM = rdfit.Study(secondary=[1] * 10, releases=[222] * 9 + [0])
HC1, HC2 = {"p": [0.35, 0.82], "pi": 0.3}, {"p": [0.35, 0.82], "pi": 0.7}
SHY = {"p": 0.82, "p_after_capture": 0.62}
HAPPY = {"p": 0.35, "p_after_capture": 0.55}
TRANSIENT = {"transients": 5 / 9}
BETAS = {"1": (5, 5), "2": (4, 12), "3": (12, 4), "1F": (2, 2), "2F": (2.4, 4.3), "3F": (4.3, 2.4)}
SCENARIOS: dict[str, dict[str, Any]] = {
    "C1": {"p": 0.35}, "C2": {"p": 0.82}, "HC1": HC1, "HC2": HC2, "HC1t": HC1, "HC2t": HC2,
    **{f"HCc{name}": {"p_beta": shapes} for name, shapes in BETAS.items()},
    "HS": {"p": 0.9, "phi": [0.45, 0.9], "pi": 0.3}, "TS": SHY, "TH": HAPPY, "TR": {"p": 0.82} | TRANSIENT,
    "TSTR": SHY | TRANSIENT, "THTR": HAPPY | TRANSIENT, "p drops": {"p": [0.82] * 5 + [0.35] * 5},
}  # fmt: skip
UCARE = ("3.SR", "2.CT", "2.CL", "3.Sm", "Total", "3.SRC", "2.CTC", "TotalC")
FINDINGS = ("heterogeneity", "transience", "trap-happiness", "trap-shyness", "temporary emigration")


def rejects(*tests: Any) -> list[float]:
    return [float(test.p_value <= 0.05) if test is not None and test.applicable else np.nan for test in tests]


def beside(outcomes: Any, published: Any, n_published: int) -> list[str]:
    """`rdfit (paper)` in percent, NaNs left out; bold if they differ by over three standard errors."""
    cells = []
    for column, theirs in zip(np.array(outcomes).T, published, strict=True):
        usable = column[np.isfinite(column)]
        ours = 100 * usable.mean() if len(usable) else np.nan
        share = np.clip((ours + theirs) / 200, 0.01, 0.99)
        error = 100 * np.sqrt(share * (1 - share) * (1 / max(len(usable), 1) + 1 / n_published))
        text = f"{ours:.0f} ({theirs:.0f})".replace("nan", "-")
        cells.append(f"**{text}**" if abs(ours - theirs) > 3 * error else text)
    return cells


def jeyam_scenario(name: str) -> dict[str, list[Any]]:
    found: dict[str, list[Any]] = {key: [] for key in (*PUBLISHED["jeyam"], "verdict")}
    for seed in range(250):
        rates = {"phi": 0.9} | SCENARIOS[name]
        if name.endswith("t"):
            rates["p"] = np.array(rates["p"])[:, None] + np.random.default_rng([1, seed]).uniform(-0.2, 0.17, 10)
        result = rdfit.diagnose(rdfit.simulate(JEYAM, seed=seed, **rates))
        association, ucare = result["positive_association"], result["ucare"]
        found["occasion"].append(rejects(*association.components.values()))
        found["global"].append(rejects(association))
        found["ucare"].append(rejects(*(ucare.components.get(part, ucare) for part in UCARE)))
        found["leslie"].append(rejects(*(result["leslie"].components.get(first) for first in range(1, 7))))
        found["carothers"].append(rejects(result["carothers"]))
        found["verdict"].append([not result.findings, *(finding in result.findings for finding in FINDINGS)])
    return found


def jeyam() -> str:
    found, paper = dict(zip(SCENARIOS, parallel(jeyam_scenario, SCENARIOS), strict=True)), PUBLISHED["jeyam"]

    def rows(*keys: str) -> list[list[str]]:
        return [[s, *(c for key in keys for c in beside(found[s][key], paper[key][s], 250))] for s in paper[keys[0]]]

    verdicts = [[name, *(f"{100 * x:.0f}" for x in np.mean(found[name]["verdict"], axis=0))] for name in SCENARIOS]
    return "\n\n".join([
        "Positive association by occasion and global (Tables 3 and 4), and Carothers' test (Table 7):",
        table(["Scenario", *map(str, range(3, 8)), "Global", "Carothers"], rows("occasion", "global", "carothers")),
        "The U-CARE components (Table 5):", table(["Scenario", *UCARE], rows("ucare")),
        "Leslie's test by first release (Table 6):", table(["Scenario", *map(str, range(1, 7))], rows("leslie")),
        "What `diagnose` finds, in percent of the same data sets:", table(["Scenario", "nothing", *FINDINGS], verdicts),
    ])  # fmt: skip


def pollock_row(row: list[float]) -> list[str]:
    study, outcomes = rdfit.Study(secondary=[1] * 10, population=500), []
    for seed in range(400):
        data = rdfit.simulate(study, p=row[:2], phi=row[2:4], pi=0.5, seed=seed)
        one, two = diagnostics.pollock(data, 1), diagnostics.pollock(data, 2)
        outcomes.append(rejects(one["first"], one["second"], one, two["second"], two["first"], two))
    usable = np.isfinite(outcomes)
    cells = beside(np.where(usable.any(axis=0), np.nan_to_num(outcomes), np.nan), row[4:], 1000)  # of all the runs
    shares = [f" of {100 * share:.0f}" * bool(0 < share < 0.9) for share in usable.mean(axis=0)]
    cells = [cell.replace(" (", f"{share} (") for cell, share in zip(cells, shares, strict=True)]
    return [f"{row[0]:g}, {row[1]:g}", f"{row[2]:g}, {row[3]:g}", *cells]


def pollock() -> str:
    head = ["p", "φ", "1: first", "1: second", "1: total", "2: second", "2: first", "2: total"]
    return table(head, parallel(pollock_row, PUBLISHED["pollock"]["rows"]))


def migrants(kind: str, k: int, fixed: bool) -> dict[str, float]:
    """Each pattern of presence, and its share of the migrants."""
    if fixed:
        spans = {(k // 3, k if "permanent" in kind else 2 * k // 3): 1.0}
    elif "permanent" in kind:
        spans = {(j, k): 1 / k for j in range(k)}
    else:
        spans = {(i, j): 1 / ((k - 1) * (k - 1 - i)) for i in range(k - 1) for j in range(i + 1, k)}
    inside, outside = "01" if "emigration" in kind else "10"
    return {outside * a + inside * (b - a) + outside * (k - b): share for (a, b), share in spans.items()}


def stanley_row(task: tuple[str, list[int]]) -> list[Any]:
    kind, (size, k, moving, *published) = task
    source = 100 * ("immigration" in kind)
    study, cells = rdfit.Study(secondary=[k], population=size + source), []
    for fixed in (True, False):
        movement = {pattern: share * moving / (size + source) for pattern, share in migrants(kind, k, fixed).items()}
        movement["0" * k] = movement.get("0" * k, 0) + max(source - moving, 0) / (size + source)
        outcomes, rng = [], np.random.default_rng([size, k, moving, fixed, len(kind)])
        for run in range(400):
            p = 1 / (1 + np.exp({6: 1.2, 12: 1.6}[k] - rng.normal(0, np.sqrt(run % 4 / 2), k)))
            test = diagnostics.closure(rdfit.simulate(study, p=p, movement=movement, seed=int(rng.integers(2**32))))
            outcomes.append(rejects(test, *test.components.values()))
        cells += beside(outcomes, published[not fixed :: 2], 4000)
    return [size, k, moving, *cells]


def stanley() -> str:
    head = ["N", "k", "Migrants", *(f"{part} {when}" for when in "FR" for part in ("χ²c", "NR", "tNR", "NM", "tNM"))]
    parts = []
    for kind, rows in PUBLISHED["stanley"].items():
        rows = [row for row in rows if row[2] or not parts]  # the rows without migrants are the same in each table
        parts += [f"{kind.capitalize()}:", table(head, parallel(stanley_row, [(kind, row) for row in rows]))]
    return "\n\n".join(parts)


def closed_row(task: tuple[str, dict[str, Any]]) -> list[str]:
    found = [
        rdfit.diagnose(rdfit.simulate(rdfit.Study(secondary=[5] * 4, population=200), seed=seed, phi=0.8, **task[1]))
        for seed in range(200)
    ]
    tests = [rejects(one["positive_association_closed"], one["carothers_closed"]) for one in found]
    return [
        task[0],
        *(f"{100 * x:.0f}" for x in (*np.nanmean(tests, axis=0), np.mean([not one.findings for one in found]))),
    ]


def closed_forms() -> str:
    cases: dict[str, dict[str, Any]] = {
        "p 0.3": {"p": 0.3}, "p 0.15 to 0.55 by night": {"p": [0.15, 0.25, 0.55, 0.45, 0.2] * 4},
        "p 0.3, recapture 0.5": {"p": 0.3, "p_recapture": 0.5}, "p 0.2 or 0.6 by animal": {"p": [0.2, 0.6], "pi": 0.5},
    }  # fmt: skip
    return table(["Truth", "Association", "Carothers", "`diagnose` finds nothing"], parallel(closed_row, cases.items()))


def multistate_row(task: tuple[str, int, dict[str, Any]]) -> list[Any]:
    label, releases, rates = task
    truth = {"psi": [[0.6, 0.3, 0.1], [0.2, 0.7, 0.1], [0.2, 0.2, 0.6]], "phi": [0.85, 0.8, 0.75], "p": [0.6, 0.5, 0.4]}
    study, n = rdfit.Study(secondary=[1] * 6, releases=releases), 100 if rates else 500
    found = [rdfit.diagnose(rdfit.simulate(study, seed=seed, **truth, **rates)) for seed in range(n)]
    tests = [rejects(*one["multistate"].components.values(), one["multistate"]) for one in found]
    shares = *np.nanmean(tests, axis=0), np.mean([not one.findings for one in found])
    return [label, releases, *(f"{100 * share:.1f}" for share in shares)]


def multistate() -> str:
    causes = {
        "30% transients": {"transients": 0.3},
        "Memory 0.3": {"memory": 0.3},
        "p 0.8 after a capture": {"p_after_capture": 0.8},
    }
    tasks = [
        *(("The model holds", n, {}) for n in (3000, 300, 50)),
        *((name, 300, own) for name, own in causes.items()),
    ]
    head = ["Truth", "Marked a year", "3G.SR", "WBWA", "3G.SM", "M.ITEC", "M.LTEC", "Total", "`diagnose` finds nothing"]
    return table(head, parallel(multistate_row, tasks))


def many_states_row(task: tuple[int, float | None]) -> list[Any]:
    n_states, after = task
    psi = np.where(np.eye(n_states), 0.7, 0.3 / (n_states - 1))
    study = rdfit.Study(secondary=[1] * 7, releases=500)
    rates = {"psi": psi, "phi": 0.8, "p": 0.5, "p_after_capture": after}
    found = [rdfit.diagnose(rdfit.simulate(study, seed=seed, **rates)) for seed in range(50 if after else 200)]
    tests = [rejects(one["multistate"]["M.ITEC"], one["multistate"]["M.LTEC"]) for one in found]
    shares = *np.nanmean(tests, axis=0), np.mean([not one.findings for one in found])
    label = f"p {after} after a capture" if after else "The model holds"
    return [label, n_states, *(f"{100 * share:.1f}" for share in shares)]


def many_states() -> str:
    tasks = [(n_states, after) for after in (None, 0.8) for n_states in (4, 6, 10, 20)]
    head = ["Truth", "States", "M.ITEC", "M.LTEC", "`diagnose` finds nothing"]
    return table(head, parallel(many_states_row, tasks))


if __name__ == "__main__":
    main(
        __doc__,
        {
            "jeyam": jeyam,
            "pollock": pollock,
            "stanley": stanley,
            "closed-forms": closed_forms,
            "multistate-tests": multistate,
            "many-states": many_states,
        },
    )
