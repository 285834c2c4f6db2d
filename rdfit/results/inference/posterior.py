"""The posterior, on the same likelihood as the fit."""

import warnings
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np

from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.histories import FOUND_DEAD, captured
from rdfit.declare.formula import SIGMA
from rdfit.design.pack import pack, round_up
from rdfit.design.sample import whole_records
from rdfit.engine import nuts
from rdfit.engine.compiled import on_device, run, threads
from rdfit.engine.laplace import Marginal
from rdfit.fitting.packing import possible_completions
from rdfit.results.inference.draws import quantity_draws, to_arviz
from rdfit.results.inference.predictions import animal_draws, shared_values
from rdfit.results.inference.replicates import Simulator
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError, RdfitWarning, listing, require_choice, require_count
from rdfit.support.tasks import run_tasks

MOST_POINTWISE = 250_000_000  # draws times animals: 2 GB
SIGMA_PRIOR = (0.0, 1.5)  # the likelihood is even in sigma, so this is a half-normal
STATISTICS = ("lp", "diverging", "energy", "n_steps", "acceptance_rate")
# ArviZ compares any two traces that have as many pointwise terms. So each likelihood adds its own number of blank ones,
# which differs from that of every other likelihood that the same data can have.
BLANKS = {
    "Cormack-Jolly-Seber": 0, "conditional robust-design": 1, "full robust-design": 2, "robust-design Pradel": 3,
    "Pradel": 4, "Jolly-Seber": 5, "conditional closed-population": 6, "full closed-population": 7, "multistate": 8,
    "multievent": 9, "conditional multistate robust-design": 10, "full multistate robust-design": 11,
    "conditional multievent robust-design": 12, "robust-design Jolly-Seber": 13,
    "live-dead": 0, "known-fate": 1, "multistate live-dead": 2, "multievent live-dead": 3, "nest-survival": 0,
    "live-dead-resight": 0,
}  # fmt: skip


@dataclass(frozen=True)
class Settings:
    seed: int
    draws: int
    chains: int
    warmup: int
    target_accept: float

    def __post_init__(self) -> None:
        for name, least in (("seed", 0), ("draws", 4), ("chains", 1), ("warmup", 20)):
            require_count(name, getattr(self, name), least)
        if not 0 < self.target_accept < 1:
            raise ModelError("target_accept must lie between 0 and 1.")


def prior(solution: Solution, given: Mapping[str, tuple[float, float]]) -> tuple[Array, Array]:
    """Independent normals on the scaled coefficients, which give a typical cell the stated mean and spread."""
    design = solution.design
    mean = np.zeros(design.size)
    spread = np.ones(design.size)
    for name, pair in given.items():
        require_choice(
            "parameter in priors",
            name,
            [name for name, p in design.predictors.items() if p.parts] + ([SIGMA] if design.effects else []),
        )
        numbers = np.asarray(pair)
        if (
            numbers.shape != (2,)
            or numbers.dtype.kind not in "iuf"
            or not np.isfinite(numbers).all()
            or numbers[1] <= 0
        ):
            raise ModelError(f"The prior for {name} must be (mean, standard deviation) on the link scale.")
    for name, predictor in design.predictors.items():
        centre, deviation = given.get(name, predictor.parameter.prior)
        mean[design.spans[name]] = predictor.level_at(centre)
        spread[design.spans[name]] = deviation / predictor.parameter.unit
    centre, spread[design.sigmas] = given.get(SIGMA, SIGMA_PRIOR) if design.effects else SIGMA_PRIOR
    if centre:
        raise ModelError("The prior for sigma is half-normal, so its mean must be 0: give (0, its scale).")
    return mean, spread


def _chain(number: int, solution: Solution, settings: Settings, frame: Any, arrays: Any) -> tuple[Array, ...]:
    rng = np.random.default_rng([settings.seed, number])
    key = rng.integers(2**32, size=2, dtype=np.uint32)
    start = rng.uniform(-1, 1, solution.design.size)
    statics = solution.problem.kernel, settings.warmup, settings.draws, version("blackjax")
    return run(nuts.chain, statics, key, start, np.array(settings.target_accept), frame, arrays)


def _frame(solution: Solution, mean: Array, spread: Array) -> dict[str, Array]:
    """Where the chains start, and their first scale. They sample shared effects as standard normal deviates."""
    design = solution.design
    objective = solution.problem.summed
    point = solution.optimum.point
    owners = solution.problem.owners
    origin = design.pulled_in(solution.theta, 3.0) if solution.curvature.flat.size else solution.theta.copy()
    values = slice(design.sigmas.stop, design.size)
    scaled_by = np.full(objective.width, -1)
    origin[values] = origin[values] / origin[owners].clip(1e-9)
    scaled_by[values] = owners
    precision = point.precision if isinstance(point, Marginal) else point.hessian
    lengths, vectors = np.linalg.eigh(precision + np.diag(spread**-2.0))
    return {
        "origin": objective.pad(origin),
        "basis": objective.pad((vectors / np.sqrt(np.abs(lengths))).T).T.copy(),
        "mean": objective.pad(mean),
        "sd": objective.pad(spread - 1) + 1,
        "scaled_by": scaled_by,
    }


def sample(
    solution: Solution, settings: Settings, priors: Mapping[str, Any], pointwise: bool, progress: bool | None
) -> Any:
    design = solution.design
    objective = solution.problem.summed
    if not design.size:
        raise ModelError("Every parameter is fixed, so there is nothing to sample.")
    if pointwise and settings.draws * settings.chains * solution.data.n_animals > MOST_POINTWISE:
        raise ModelError("Each animal's log-likelihood in each draw would take over 2 GB. Pass pointwise=False.")
    mean, spread = prior(solution, priors)
    frame = _frame(solution, mean, spread)
    records = possible_completions(solution.problem.kernel, design, design.records)
    is_whole = len(objective.chunks) == 1
    arrays = on_device(objective.chunks[0] if is_whole else pack(design, records, round_up(len(records), 64)))
    work = partial(_chain, solution=solution, settings=settings, frame=frame, arrays=arrays)
    chains = list(run_tasks(work, range(settings.chains), "Sampling", executor=threads(), progress=progress).values())
    theta, *statistics = (np.stack(part) for part in zip(*chains, strict=True))
    theta = np.array([solution.problem.ordered(draw) for draw in theta.reshape(-1, objective.width)[:, : design.size]])
    rng = np.random.default_rng([settings.seed, settings.chains])
    quantities = [*map(solution.quantity, solution.reported), *solution.coefficients().values(), *shared_values(design)]
    totals = np.zeros(0)
    if any(quantity.headcount for quantity in quantities):
        counts = solution.headcounts
        totals = counts.estimated(theta).total if design.layout.census else counts.inflated(theta).drawn(rng)
    posterior = [(quantity, quantity_draws(quantity, theta, lambda: totals, settings.seed)) for quantity in quantities]
    posterior += animal_draws(solution, theta, rng) if pointwise else []
    groups: dict[str, Any] = {"sample_stats": dict(zip(STATISTICS, statistics, strict=True))}
    dims, coords = _add_pointwise(groups, solution, theta, len(chains), rng) if pointwise else ({}, {})
    result = to_arviz(posterior, len(chains), groups, dims, coords)
    _warn(result, groups["sample_stats"]["diverging"], len(chains))
    return result


def _add_pointwise(groups: dict[str, Any], solution: Solution, theta: Array, chains: int, rng: Any) -> tuple[Any, Any]:
    """Each animal's log-likelihood and number of captures. A summary has releases and patterns, not animals."""
    data = solution.data
    design = solution.design
    simulator = Simulator(solution)
    if isinstance(data, Encounters):
        records, which = whole_records(design.catalogue)
        unit = "animal"
        which = which[simulator.row]
    else:
        records = design.records
        unit = "event"
        which = np.repeat(np.arange(len(records)), records.weight.round().astype(int))
    objective = solution.problem.objective_for(records)
    kind, _, latent = solution.likelihood.partition(",")
    n_blanks = BLANKS[kind] + (len(BLANKS) + zlib.crc32(latent.encode()) % 64 if latent else 0)
    known = design.distributions.known_terms(records)
    terms = np.pad(np.array([objective.terms(draw) - known for draw in theta])[:, which], ((0, 0), (0, n_blanks)))
    # An animal that says nothing, such as one marked on the last occasion, has a constant term, whose tail ArviZ
    # cannot fit. Noise far below any effect on the criterion lets it through.
    constant = np.ptp(terms, axis=0) < 1e-12
    terms[:, constant] -= 1e-9 * rng.random((len(terms), 1))
    drawn = [_statistics(solution, simulator.draw(draw, 1, rng).codes) for draw in theta]
    predicted = {name: np.array([own[name] for own in drawn]) for name in drawn[0]}
    if isinstance(data, Encounters):
        observed = _statistics(solution, contents(data).codes[simulator.row])
    else:
        observed = {"caught": contents(data).by_occasion().round().astype(int)}
    name = "captures" if unit == "animal" else "events"
    groups["log_likelihood"] = {name: terms.reshape(chains, -1, terms.shape[1])}
    if name in observed:
        observed[name] = np.pad(observed[name], (0, n_blanks))
        predicted[name] = np.pad(predicted[name], ((0, 0), (0, n_blanks)))
    groups["posterior_predictive"] = {
        key: value.reshape(chains, -1, value.shape[1]) for key, value in predicted.items()
    }
    groups["observed_data"] = observed
    numbers = np.append(np.arange(len(which)), -1 - np.arange(n_blanks))
    by_occasion = {key: ["occasion"] for key in ("caught", "found_dead") if key in observed}
    return {name: [unit], **by_occasion}, {"occasion": np.arange(design.timeline.n_occasions) + 1, unit: numbers}


def _statistics(solution: Solution, codes: Array) -> dict[str, Array]:
    """For posterior predictive checks, from a row of codes for each animal."""
    if not isinstance(solution.data, Encounters):
        return {"caught": captured(codes).sum(axis=0)}
    codes = contents(solution.family._scheme.restored(solution.data, codes)).codes
    found = {"caught": captured(codes).sum(axis=0), "captures": captured(codes).sum(axis=1).astype(np.int16)}
    if FOUND_DEAD in solution.problem.structure.events:
        found["found_dead"] = (codes == FOUND_DEAD).sum(axis=0)
    return found


def _warn(result: Any, diverging: Array, chains: int) -> None:
    import arviz

    if diverging.any():
        message = f"{diverging.sum()} of {diverging.size} draws diverged. Raise target_accept, or simplify the model."
        warnings.warn(message, RdfitWarning, stacklevel=4)
    if chains > 1:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # about fixed values, which do not vary
            names = [name for name in result.posterior.data_vars if not name.endswith("_id_effects")]
            r_hat = arviz.rhat(result, var_names=names)
        poor = [name for name in names if (r_hat[name].to_numpy() > 1.01).any()]
        if poor:
            message = f"R-hat is above 1.01 for {listing(poor)}: the chains disagree. Take more draws, or simplify."
            warnings.warn(message, RdfitWarning, stacklevel=4)
