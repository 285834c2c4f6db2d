"""The data that a family expects of the small studies in `universes`."""

import re

import numpy as np
import pytest

from rdfit.design.sample import whole_records
from rdfit.fitting.problem import Problem


def slow_but(names, quick):
    """The tests that run by default keep to a few shapes. CI runs the rest."""
    return [pytest.param(name, marks=() if re.fullmatch(quick, name) else pytest.mark.slow) for name in names]


def chances(problem, theta):
    """The probability of each row's history."""
    records, which = whole_records(problem.design.catalogue)
    return np.exp(problem.objective_for(records).terms(theta))[which]


def expected_study(case, features, size):
    """The table of histories with its expected `freq`, the problem that it makes, and the true coefficients."""
    table, model, freq = case.table(features), case.model(features), 1.0
    problem = Problem(model, case.data(table, freq, features))
    truth = problem.generic
    for _ in range(3):  # Pradel's model takes the share of losses from the data
        table["chance"] = chances(problem, truth) * table.kept
        data = case.data(table, size * table.chance, features)
        problem = Problem(model, data)
    return table, data, problem, truth
