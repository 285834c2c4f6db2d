"""One long wait, timed in a process of its own. It uses only what every release has, so that any can be timed."""

import json
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import jax  # noqa: F401  (so that no wait includes importing it)

import rdfit


def yearly_survival() -> tuple[Callable[[], Any], Callable[[], Any]]:
    data = rdfit.simulate(rdfit.Study(secondary=[1] * 29, releases=60), phi=0.7, p=0.5, seed=1)
    model = rdfit.CJS(phi="~time", p="~time")
    fit = model.fit(data)
    return lambda: fit.profile("phi"), lambda: model.fit(data).summary()


def mixture_abundance() -> tuple[Callable[[], Any], Callable[[], Any]]:
    study = rdfit.Study(secondary=[5] * 6, population=80)
    data = rdfit.simulate(study, phi=0.7, p=[0.2, 0.6], pi=0.5, gamma=0.1, seed=1)
    model = rdfit.RobustDesign(p="~session + mixture", classes=2)
    fit = model.fit(data)
    return lambda: fit.profile("abundance"), lambda: model.fit(data).summary()


def long_robust_design() -> tuple[Callable[[], Any], None]:
    data = rdfit.simulate(rdfit.Study(secondary=[5] * 25, population=200), phi=0.8, p=0.3, gamma=0.2, seed=1)
    model = rdfit.RobustDesign(p="~session:time")
    return lambda: model.fit(data).summary(), None


def seconds(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


WAITS = {
    '`profile("phi")`, 28 rows': yearly_survival,
    '`profile("abundance")` of a mixture, 6 × 5': mixture_abundance,
    'Robust design, 25 × 5, `p="~session:time"`': long_robust_design,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", rdfit.RdfitWarning)
    wait, fitting = WAITS[sys.argv[1]]()
    first, warm = seconds(wait), seconds(wait)
    print(json.dumps({"first call": first, "warm": warm, "fit": fitting and min(seconds(fitting) for _ in range(3))}))
