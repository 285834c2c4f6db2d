"""Tables 1-3, 7, 8 and 10 of Kendall, Nichols and Hines (1997), recomputed beside the printed values."""

from typing import Any

import numpy as np
from common import main, table

import rdfit

MODELS = {
    name: rdfit.RobustDesign(
        phi="~time", p="~session:time", emigration=kind, **({} if kind == "none" else {"gamma": "~time"})
    )
    for name, kind in (("Markovian", "markovian"), ("Random", "random"), ("No emigration", "none"))
}
# For each table the true gamma'' and gamma', and by (parameter, period) the printed "bias / CV" of each model.
LARGE_SAMPLE = {
    1: ((0.2, 0.2), {
        ("p_star", 2): ("", "0 / 10.4", "-7 / 6.0", "-20 / 11.2"),
        ("p_star", 3): ("", "0 / 10.4", "-7 / 6.0", "-20 / 11.2"),
        ("phi", 1): ("", "0 / 9.4", "-7 / 7.5", "0 / 9.4"), ("phi", 2): ("", "0 / 10.5", "-5 / 7.8", "0 / 10.5"),
        ("gamma", 2): ("", "0 / 51.6", "", ""), ("gamma", 3): ("", "0 / 51.6", "", ""),
    }),
    2: ((0.2, 0.3), {
        ("p_star", 2): ("0 / 6.5", "0 / 6.5", "-6.7 / 6.0", "-19 / 11.2"),
        ("p_star", 3): ("0 / 6.5", "0 / 6.5", "-6.7 / 6.0", "-19 / 11.2"),
        ("phi", 1): ("0 / 13.4", "-1.5 / 9.5", "-8.2 / 8.1", "-1.5 / 9.5"),
        ("phi", 2): ("0 / 16.9", "-2.0 / 10.6", "-7.0 / 8.4", "-1.9 / 10.6"),
        ("phi", 3): ("0 / 18.9", "", "-16.0 / 11.3", ""), ("gamma", 2): ("0 / 63.9", "-6.0 / 55.8", "", ""),
        ("gamma", 3): ("0 / 69.5", "", "", ""), ("gamma_prime", 3): ("0 / 207", "", "", ""),
    }),
    3: ((0.3, 0.2), {
        ("p_star", 2): ("0 / 6.9", "0 / 6.9", "-11.1 / 6.8", "-31 / 13.7"),
        ("p_star", 3): ("0 / 6.9", "0 / 6.9", "-11.2 / 6.9", "-31 / 13.6"),
        ("phi", 1): ("0 / 12.4", "2.1 / 11.1", "-10.7 / 9.2", "2.1 / 11.1"),
        ("phi", 2): ("0 / 14.6", "3.1 / 12.5", "-7.4 / 9.3", "3.1 / 12.5"),
        ("phi", 3): ("0 / 16.7", "", "-23.0 / 12.3", ""), ("gamma", 2): ("0 / 37.7", "4.8 / 33.5", "", ""),
        ("gamma", 3): ("0 / 34.9", "", "", ""), ("gamma_prime", 3): ("0 / 194", "", "", ""),
    }),
}  # fmt: skip
# By grid, emigration and formula for phi: the printed "estimate, SE" of each row, and whether SEs were bootstrapped.
MICE = {
    (1, "markovian", "~1", False): {
        "phi": "0.85 0.036", "gamma": "0.03 0.094|0.76 0.138|<0.01 0.502|0.38 0.310|0.14 0.104",
        "gamma_prime": "1.00 1.036|1.00 0.156|1.00 0.088|<0.01 0.048"},
    (1, "markovian", "~time", True): {
        "phi": "0.69 0.098|0.62 0.179|1.00 0.087|0.94 0.084|0.92 0.082|1.00 0.104",
        "gamma": "<0.01 0.067|0.68 0.170|<0.01 0.324|0.39 0.280|0.19 0.107",
        "gamma_prime": "0.55 0.256|1.00 0.243|1.00 0.202|<0.01 0.064"},
    (2, "random", "~1", True): {
        "phi": "0.81 0.045", "gamma": "<0.01 0.149|0.87 0.086|0.85 0.162|0.72 0.185|0.16 0.110|0.16 0.126"},
    (2, "random", "~time", True): {
        "phi": "0.60 0.144|0.82 0.173|0.94 0.146|0.75 0.172|0.91 0.109",
        "gamma": "<0.01 0.158|0.86 0.094|0.71 0.261|0.70 0.161|0.18 0.112"},
}  # fmt: skip
AD_HOC = "<0.01 0.313|0.85 0.108|0.88 0.090|0.70 0.143|0.18 0.112"
VOLES = {9: "<0.01 0.280|<0.01 0.216", 11: "0.02 0.077|<0.01 0.242"}  # Table 10, by equation


def large_sample() -> str:
    study, rows = rdfit.Study(secondary=[2] * 4, population=500), []
    for number, ((leave, remain), printed) in LARGE_SAMPLE.items():
        data = rdfit.expected_data(study, phi=0.6, p=0.4, gamma=leave, gamma_prime=remain)
        fits = [model.fit(data) for model in (*MODELS.values(), rdfit.CJS(phi="~time", p="~time"))]
        truth = {"p_star": 0.64, "phi": 0.6, "gamma": leave, "gamma_prime": remain}
        for (name, period), theirs in printed.items():
            cells = [
                text and f"{_bias_and_cv(fit, name, period, truth[name])} ({text})"
                for fit, text in zip(fits, theirs, strict=True)
            ]
            rows.append([number, f"`{name}` {period}", *cells])
    return table(["Table", "Parameter", *MODELS, "Jolly-Seber"], rows)


def _bias_and_cv(fit: Any, name: str, period: int, truth: float) -> str:
    found = fit.estimates("p" if name == "p_star" and isinstance(fit.model, rdfit.CJS) else name)
    row = found[found.iloc[:, 0] == period].iloc[0]
    return f"{round(100 * (row.estimate / truth - 1), 1) + 0:g} / {100 * row.se / row.estimate:.1f}"


def _rows(label: str, name: str, found: Any, printed: str) -> list[list[Any]]:
    rows = []
    for row, theirs in zip(found.to_dict("records"), printed.split("|"), strict=False):
        estimate = f"{row['estimate']:.2f}" if np.isfinite(row["estimate"]) else "-"
        se = f"{row['se']:.3f}" if np.isfinite(row["se"]) else "-"
        status = row.get("status", row.get("note"))
        rows.append([label, f"`{name}` {row.get('time', '')}", estimate, se, *theirs.split(), status])
    return rows


def mice() -> str:
    rows = []
    for (grid, emigration, phi, resampled), printed in MICE.items():
        model = rdfit.RobustDesign(phi=phi, p="~session:time", emigration=emigration, gamma="~time")
        fit = model.fit(rdfit.datasets.load(f"peromyscus_grid{grid}"))
        source = fit.bootstrap(1000, seed=1) if resampled else fit
        label = f"{6 + grid}, `phi='{phi}'`" + ", bootstrap" * resampled
        rows += [row for name, text in printed.items() for row in _rows(label, name, source.estimates(name), text)]
    rows += _rows("8, Eq. 5", "gamma", rdfit.estimators.emigration(rdfit.datasets.load("peromyscus_grid2")), AD_HOC)
    return table(["Table", "Parameter", "rdfit", "SE", "Paper", "SE", "Status"], rows)


def voles() -> str:
    data, rows = rdfit.datasets.load("microtus"), []
    for equation, printed in VOLES.items():
        found = rdfit.estimators.emigration(data, equation, closed={2: "chao_th"})
        rows += [row[:-1] for row in _rows(f"Eq. {equation}", "gamma", found, printed)]
    return table(["Estimator", "Parameter", "rdfit", "SE", "Paper", "SE"], rows)


if __name__ == "__main__":
    main(__doc__, {"kendall-expected": large_sample, "kendall-mice": mice, "kendall-voles": voles})
