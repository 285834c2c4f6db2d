"""What follows from entry into a super-population (Schwarz and Arnason 1996)."""

import numpy as np

from rdfit.declare.quantities import ExpectedSize
from rdfit.declare.starts import SuperPopulation
from rdfit.fitting.quantity import Quantity
from rdfit.fitting.solved import Solved
from rdfit.results.derived.groups import Rate, counts, grid, group_rate, group_shares, group_survival
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError, require_choice


def _entry_shares(solution: Solved, purpose: str) -> Rate:
    """pi b as `[draw, class, group, period]`: each class's and period's share of the super-population."""
    start = solution.problem.structure.start
    if not isinstance(start, SuperPopulation):
        raise ModelError(f"{purpose} needs a model that starts from a SuperPopulation.")
    ratios = group_rate(solution, start.shares, start.shares, by_class=True)
    classes = group_shares(solution)

    def shares(theta: Array) -> Array:
        odds = ratios(theta)
        odds[..., 0] = 1.0
        return classes(theta) * odds / odds.sum(axis=-1, keepdims=True)

    return shares


def of_entry(solution: Solved, name: str, what: str) -> Quantity:
    """b_j; N; or B_j = N b_{j+1}, the animals that enter over the interval that starts in period j."""
    require_choice("kind of Entry", what, ("shares", "size", "recruits"))
    shares = _entry_shares(solution, name)
    headcount = solution.headcounts.estimated
    if what == "shares":
        return Quantity(name, grid(solution), "logit", function=lambda theta, _: shares(theta).sum(axis=1))
    if what == "size":
        caught = counts(solution, "unmarked").sum(axis=1)
        return Quantity(name, grid(solution, None), "log", None, lambda _, total: total, headcount, caught)

    def recruits(theta: Array, total: Array) -> Array:
        return (total * shares(theta).sum(axis=1))[..., 1:]

    return Quantity(name, grid(solution, slice(-1)), "log", None, recruits, headcount)


def expected_size(solution: Solved, name: str, derived: ExpectedSize) -> Quantity:
    """N_1 = N b_1, and N_{j+1} = (N_j - losses_j) phi_j + B_j. Classes share the losses as they share the catch."""
    shares = _entry_shares(solution, name)
    lost = counts(solution, "lost")
    phi = group_survival(solution, derived.survival, name, by_class=True)
    p = group_rate(solution, derived.capture, name, by_class=True)

    def function(theta: Array, total: Array) -> Array:
        size = total[:, None] * shares(theta)
        survival = phi(theta)
        capture = p(theta)
        for j in range(size.shape[-1] - 1):
            catch = np.nan_to_num(size[..., j] * capture[..., j]) + 1e-300
            removed = lost[:, j] * (catch / catch.sum(axis=1, keepdims=True))
            size[..., j + 1] += (size[..., j] - removed) * survival[..., j]
        return size.sum(axis=1)

    # These are expected sizes, which a constrained model can put below the catch: then the floor is 0.
    caught = counts(solution, "caught").ravel()
    headcount = solution.headcounts.estimated
    estimate = function(solution.theta[None], headcount(solution.theta[None]).total).ravel()
    return Quantity(name, grid(solution), "log", None, function, headcount, np.where(estimate > caught, caught, 0.0))
