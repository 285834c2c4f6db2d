"""The point at which one model gives every history the probability that another does."""

from dataclasses import replace

import numpy as np

from rdfit.data.encounters import Encounters
from rdfit.design.records import CENSUS, Records
from rdfit.design.sample import whole_records
from rdfit.engine.objective import Objective
from rdfit.fitting.probes import Probes
from rdfit.fitting.problem import Problem
from rdfit.support.arrays import Array

MOST_OWN = 2000  # of the data's own histories
STARTS = 6
MOST_STEPS = 150
EQUAL = 1e-7  # in every log probability
LONGEST_STEP = 3.0


def matching_point(restricted: Problem, general: Problem) -> Array | None:
    """The coefficients with which `general` matches `restricted` at an ordinary point, or None if none are found."""
    histories = _histories(restricted, general)
    wanted = restricted.objective_for(histories).terms(restricted.generic)
    is_possible = np.isfinite(wanted)
    objective = general.objective_for(histories.take(is_possible))
    starts = [general.generic, *general.search.random_starts(STARTS - 1, np.random.default_rng(0))]
    ends = (_least_squares(objective, wanted[is_possible], general.design.pulled_in(own, 2.0)) for own in starts)
    return next((theta for theta in ends if theta is not None), None)


def _histories(restricted: Problem, general: Problem) -> Records:
    """Some of the data's, and others that are drawn for the animals that either model tells apart."""
    design = restricted.design
    if isinstance(design.data, Encounters):
        parts = [whole_records(own.design.catalogue)[0] for own in (restricted, general)]
        parts = [own.take(np.random.default_rng(0).permutation(len(own))[:MOST_OWN]) for own in parts]
    else:
        parts = [design.records.take(design.records.kind < CENSUS)]
    if not design.catalogue.varying and not general.design.catalogue.varying:
        parts.append(next(Probes(design, restricted.structure, design.templates, restricted.generic).random()))
    histories = Records.join(parts)
    return replace(histories, weight=np.ones(len(histories)))


def _least_squares(objective: Objective, wanted: Array, theta: Array) -> Array | None:
    """By Gauss and Newton's steps, each shortened until it gains. None if the log probabilities stay apart."""
    for _ in range(MOST_STEPS):
        terms, slopes = objective.scores(theta)
        errors = wanted - terms
        if not (np.isfinite(errors).all() and np.isfinite(slopes).all()):
            return None
        if np.abs(errors).max() < EQUAL:
            return theta
        damping = 1e-3 * (errors @ errors)  # vanishes with the errors, so that a rate can go on towards 0 or 1
        step = np.linalg.lstsq(slopes.T @ slopes + damping * np.eye(len(theta)), errors @ slopes, rcond=1e-18)[0]
        step /= max(np.abs(step).max(initial=0.0) / LONGEST_STEP, 1.0)
        trials = (theta + length * step for length in (1.0, 0.3, 0.1, 0.01))
        gains = (own for own in trials if np.square(wanted - objective.terms(own)).sum() < 0.9999 * (errors @ errors))
        better = next(gains, None)
        if better is None:
            return None
        theta = better
    return None
