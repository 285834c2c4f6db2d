"""A study and its truth together, which is all that it takes to make data."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd

from rdfit.data.encounters import Encounters
from rdfit.data.recipes import call
from rdfit.data.summary import RobustSummary
from rdfit.data.views import changed
from rdfit.planning.at_traps import SpatialPlan
from rdfit.planning.from_rates import RatesPlan
from rdfit.planning.simulation.study import Study
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError, require_count


class Plan(Protocol):
    def draw(self, rng: np.random.Generator) -> Encounters: ...

    def expected(self) -> Encounters | RobustSummary: ...

    def values(self, name: str, labels: pd.DataFrame, fit: Any) -> Array:
        """The truth for each row of a fit's estimates, or NaN where that is not one number."""


def make_plan(study: Study, rates: Mapping[str, Any]) -> Plan:
    if not isinstance(study, Study):
        raise ModelError("The first argument must be a rdfit.Study.")
    given = {name: value for name, value in rates.items() if value is not None}
    if study.traps is not None:
        return SpatialPlan(study, given)
    if "truth" in given:
        from rdfit.planning.from_model import ModelPlan

        others = [name for name in given if name not in ("truth", "coefficients", "states")]
        if others:
            raise ModelError(f"{others[0]} cannot be combined with truth, which goes with coefficients and states.")
        return ModelPlan(study, given["truth"], given.get("coefficients", {}), given.get("states"))
    if "coefficients" in given:
        raise ModelError("coefficients needs the model that they belong to, as truth=.")
    return RatesPlan(study, {name: value for name, value in rates.items() if name not in ("truth", "coefficients")})


def simulate(study: Study, *, seed: int, **rates: Any) -> Encounters:
    """Draw the histories of one study. Each rate is a number, a list by time, or a table by class and time.

    In a study with groups, any rate may be a dictionary by group: `phi={"F": 0.8, "M": 0.6}`. For effects of age or
    covariates, give `truth` in place of the rates.

    Args:
        study: The design and the number of animals.
        seed: Required, so that a loop never draws the same data twice by accident.

    Keyword Args:
        truth (Model | Fit): Any model, with `coefficients`; or the fit to a pilot study.
        coefficients (dict): For each parameter, its true coefficients on the link scale: a list, or a dictionary by
            term, as in `fit.coefficients`. With a fit, those given replace its own.
        phi (float): Survival per unit of time.
        p (float): Capture, by occasion or by period.
        gamma (float): Being away; with `gamma_prime`, leaving.
        gamma_prime (float): Staying away.
        pi (float): The share of the first of two classes, or a list of shares. Rates may then be lists by class.
        classes_persist (bool): False draws each animal's class afresh every period.
        p_beta (tuple): In place of `p`: each animal's own p comes from a beta(a, b) distribution.
        p_recapture (float): Capture once caught in the same period (`c`).
        p_after_capture (float): Capture just after a capture on the previous occasion (`td`).
        p_marked (float): Capture once caught in an earlier period (`marked`).
        transients (float): The share of the animals (with `releases`, of the newly marked) that stay one period.
        movement (dict): Shares of the animals that are present on only some occasions of a period, `{"1100": 0.3}`.
        losses (float): The probability that a captured animal is not released.
        psi (array): Movement among states, as a table by state and destination, or one for each interval. Then `phi`,
            `p` and `p_after_capture` are lists or dictionaries by state, or tables by state and time, and a state with
            `p` 0 is unobservable. Of the rates above, only those, `transients` and `losses` go with it.
        states (list): With `psi` or a multistate `truth`, the states' labels. By default A, B, ...
        initial (list): With `psi`, the states' shares of the newcomers, or of the newly marked. By default equal.
        delta (float): With `psi`, the chance that a capture's state is ascertained.
        memory (float): With `psi`, the chance that an animal returns to its state of the period before, whatever `psi`.
        density (float): In a study with traps, animals per hectare, in each group and at first. Like the next four, it
            may be a function of the table of groups and covariates. Of the rates above, only `phi` and `losses` apply.
        g0 (float): With traps, detection at an animal's centre.
        scale (float): With traps, σ in metres.
        g0_recapture (float): With traps, g0 once caught in the same period (`c`).
        recruitment (float): With traps and `phi`, new animals for each one present. By default they replace the dead.
        detection (str): With traps, the detection function, as in `Spatial`.
    """
    require_count("seed", seed, 0)
    data = make_plan(study, rates).draw(np.random.default_rng(seed))
    if "truth" in rates:
        return data
    design = call("rdfit.Study", **{name: value for name, value in vars(study).items() if value is not None})
    return changed(data, recipe=call("rdfit.simulate", design, seed=seed, **rates))


def expected_data(study: Study, **rates: Any) -> Encounters | RobustSummary:
    """The expected counts of a study, with the arguments of `simulate` but no seed.

    Up to 16 occasions these are all the histories, with fractional `freq`. A longer study without groups or covariates
    gives a `RobustSummary`, which suits any model without classes, cohorts or ages.
    """
    return make_plan(study, rates).expected()
