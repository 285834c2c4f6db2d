"""How often `diagnose(data).explain()` leads with the one cause that a simulated study really has."""

from collections import Counter
from typing import Any

from common import main, parallel, table

import rdfit

STUDIES = 40
DESIGNS = {
    "Open": (rdfit.Study(secondary=[1] * 10, releases=250), {"phi": 0.85, "p": 0.5}),
    "Robust": (rdfit.Study(secondary=[4] * 6, population=500), {"phi": 0.8, "p": 0.3, "gamma": 0.2}),
    "Larger robust": (rdfit.Study(secondary=[4] * 6, population=1000), {"phi": 0.8, "p": 0.3, "gamma": 0.2}),
}
DESIGNS["Robust, mostly residents"] = DESIGNS["Robust"]
CAUSES: dict[str, dict[str, dict[str, Any]]] = {
    "Open": {
        "none": {},
        "transience": {"transients": 0.25},
        "trap-happiness": {"p_after_capture": 0.7},
        "trap-shyness": {"p_after_capture": 0.3},
        "heterogeneity": {"p": [0.3, 0.75], "pi": 0.5},
    },
    "Robust": {
        "none": {},
        "transience": {"transients": 0.3},
        "trap-happiness": {"p_recapture": 0.45},
        "trap-shyness": {"p_recapture": 0.18},
        "heterogeneity": {"p": [0.18, 0.48], "pi": 0.6},
        "Markovian emigration": {"gamma_prime": 0.7},
        "not closed": {"movement": {"1100": 0.25, "0110": 0.25, "0011": 0.25}},
    },
    "Robust, mostly residents": {"not closed": {"movement": {"1100": 0.2, "0011": 0.2}}},
    "Larger robust": {"Markovian emigration": {"gamma_prime": 0.7}},
}


def one(task: tuple[str, str, int]) -> tuple[str, bool, bool]:
    design, cause, seed = task
    study, rates = DESIGNS[design]
    found = rdfit.diagnose(rdfit.simulate(study, seed=seed, **rates | CAUSES[design][cause]))
    explanation, alone = found.explain(), {"none": [], "Markovian emigration": ["temporary emigration"]}
    return explanation.cause, cause in explanation.rivals, found.findings == alone.get(cause, [cause])


def causes() -> str:
    cases = [(design, cause) for design, own in CAUSES.items() for cause in own]
    found, rows = parallel(one, [(*case, seed) for case in cases for seed in range(STUDIES)]), []
    for number, (design, cause) in enumerate(cases):
        leaders, rival, alone = zip(*found[number * STUDIES : (number + 1) * STUDIES], strict=True)
        others = ", ".join(f"{name} {n}" for name, n in Counter(leaders).most_common() if name != cause)
        truth = ", ".join(f"`{name}={value}`" for name, value in CAUSES[design][cause].items())
        rows.append([design, cause, truth, leaders.count(cause), sum(rival), others, sum(alone)])
    return table(["Design", "True cause", "Truth", "Leads", "A rival", "Others that led", "Only finding"], rows)


if __name__ == "__main__":
    main(__doc__, {"causes": causes})
