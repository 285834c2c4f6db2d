"""A start from the user: values of the rates, coefficients, or another fit."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from rdfit.declare.formula import SIGMA
from rdfit.declare.links import LINKS, MULTINOMIAL
from rdfit.design.design import Design
from rdfit.design.predictor import Predictor
from rdfit.fitting.solved import Solved
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError, listing, require_choice

Start = Solved | Mapping[str, Any]
INSIDE = 6.0  # on the link scale. Further out a rate is so near 0 or 1 that no search would bring it back


def given_start(design: Design, start: Start) -> Array:
    """What is not given starts where it would have."""
    theta = _from_fit(design, start) if isinstance(start, Solved) else _from_values(design, start)
    return design.pulled_in(theta, INSIDE)


def _from_fit(design: Design, other: Solved) -> Array:
    """Coefficients carry over by name. Where some cannot, the rate still keeps its general level."""
    theta = design.neutral.copy()
    known = dict(zip(other.design.names, other.beta, strict=True))
    inside = other.design.pulled_in(other.theta, INSIDE)
    shared = [name for name, own in other.design.predictors.items() if own.parts and name in design.predictors]
    if not shared:
        raise ModelError(f"The fit given as start estimates none of {listing(design.predictors)}.")
    for name in shared:
        own = design.predictors[name]
        theirs = other.design.predictors[name]
        has_same_link = own.parameter.link == theirs.parameter.link
        beta = [known.get((name, term), 0.0) * has_same_link for term in own.names]
        part = np.linalg.solve(own.transform, beta)
        if not has_same_link or not set(theirs.names) <= set(own.names):
            value = LINKS[theirs.parameter.link].inverse(_level(theirs, inside[other.design.spans[name]]))
            rise = LINKS[own.parameter.link].forward(value) - _level(own, part)
            part += own.level_at(float(np.nan_to_num(rise))) - own.level_at(0.0)
        theta[design.spans[name]] = part
    for position in range(design.n_fixed, design.sigmas.stop):
        theta[position] = known.get(design.names[position], theta[position])
    return theta


def _level(predictor: Predictor, theta: Array) -> float:
    """The mean over its cells, on the link scale."""
    eta = predictor.parameter.unit * predictor.sample @ theta + predictor.sample_offset
    return float(eta.mean()) if eta.size else 0.0


def _from_values(design: Design, given: Mapping[str, Any]) -> Array:
    theta = design.neutral.copy()
    free = [name for name, own in design.predictors.items() if own.parts]
    for name, value in given.items():
        require_choice("parameter in start", name, [*free, SIGMA] if design.effects else free)
        if name not in free:
            theta[design.sigmas] = np.exp(_on_link_scale(name, value, "log"))
        elif isinstance(value, Real):
            own = design.predictors[name]
            theta[design.spans[name]] = own.level_at(_on_link_scale(name, value, own.parameter.link))
        else:
            theta[design.spans[name]] = _from_coefficients(design.predictors[name], value)
    return theta


def _on_link_scale(name: str, value: Any, link: str) -> float:
    if link == MULTINOMIAL:
        raise ModelError(f"One value cannot start the shares of {name}. Give a list of its coefficients.")
    eta = float(LINKS[link].forward(float(value))) if isinstance(value, Real) else np.nan
    if not np.isfinite(eta):
        raise ModelError(f"{name} cannot start at {value!r}. Give a value on its own scale, inside its range.")
    return eta


def _from_coefficients(predictor: Predictor, given: Any) -> Array:
    """A list of them all, or some by their terms. The rest are then 0."""
    name = predictor.parameter.name
    if isinstance(given, Mapping):
        for term in given:
            require_choice(f"term of {name}", term, predictor.names)
        given = [given.get(term, 0.0) for term in predictor.names]
    beta = np.ravel(given)
    if beta.dtype.kind not in "if" or len(beta) != len(predictor.names) or not np.isfinite(beta).all():
        raise ModelError(
            f"To start {name}, give one value, or a coefficient for each of: {listing(predictor.names, 30)}."
        )
    return np.linalg.solve(predictor.transform, beta)
