"""The distributions of a model's incomplete columns, in NumPy: fitted to the known values, completed, and drawn."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from rdfit.data.contents import Histories, contents
from rdfit.data.expression import expression
from rdfit.data.limits import MAX_COMPLETIONS
from rdfit.design.columns import Catalogue, Column
from rdfit.design.completions import Candidates, Completions, completed, every_level, grid
from rdfit.design.frame import Frame
from rdfit.design.incomplete import GRIDS, Incomplete, log_density
from rdfit.design.predictor import Predictor
from rdfit.design.records import Records, ranks
from rdfit.support.arrays import Array, choose, distinct
from rdfit.support.errors import DataError

NEWTON_STEPS = 60  # for shares. One that the known values put at 0 falls by a factor of e in each


class KnownFit(NamedTuple):
    """A distribution as the known values alone give it."""

    coefficients: Mapping[str, Array]  # by parameter, on the scale of its predictor
    loglik: float


class Distributions:
    """`animals` are the data's records, which have each animal once."""

    def __init__(self, catalogue: Catalogue, predictors: Mapping[str, Predictor], animals: Records) -> None:
        self.catalogue = catalogue
        self.columns = catalogue.layout.incomplete
        self.predictors = predictors
        self.animals = animals

    def matrix(self, name: str, records: Records) -> Array:
        """`[level or one, record, coefficient]`: the design of one of g's parameters."""
        slot = self.catalogue.layout[name]
        first, kind = distinct(
            [self.catalogue.key([n for n in slot.parameter.names if n != slot.describes])[records.animal]]
        )
        shape = (1, slot.width, 1, 1, len(first))
        position = tuple(axis.ravel() for axis in np.indices(shape))
        cells = {n: own.at(position) for n, own in Frame(self.catalogue, slot, records.take(first)).columns.items()}
        rows = self.predictors[name].rows(cells, len(position[0]))[0]
        return rows.reshape(slot.width, len(first), -1)[:, kind]

    def log_density(
        self, column: Incomplete, coefficients: Mapping[str, Array], records: Records, values: Array
    ) -> Array:
        """log g(x) for each record."""
        return log_density([self.matrix(name, records) @ coefficients[name] for name in column.parameters], values, np)

    # The known values alone.

    def known_fit(self, column: Incomplete, records: Records) -> KnownFit:
        """The observed shares, or a least-squares fit with the divisor n."""
        values = self.catalogue.values(column.column, records)
        known = records.take(records.described & (records.weight > 0) & ~np.isnan(values))
        if not len(known):
            return KnownFit({name: np.zeros(len(self.predictors[name].parts)) for name in column.parameters}, 0.0)
        values = self.catalogue.values(column.column, known)
        first, same = distinct([self.catalogue.key(self.catalogue.individual)[known.animal], ranks(values)])
        weight, values, known = np.bincount(same, known.weight), values[first], known.take(first)
        matrices = [self.matrix(name, known) for name in column.parameters]
        found = (_normal_fit if column.levels is None else _multinomial_fit)(matrices, values, weight)
        predictors = [matrix @ own for matrix, own in zip(matrices, found, strict=True)]
        return KnownFit(dict(zip(column.parameters, found, strict=True)), weight @ log_density(predictors, values, np))

    def known_loglik(self, records: Records) -> float:
        """What is taken from the log-likelihood, so that it compares with that of a model without these columns."""
        return sum(self.known_fit(column, records).loglik for column in self.columns if column.formula)

    def known_terms(self, records: Records) -> Array:
        """Each of the data's histories' share of that, were it left out of the fit: a parameter costs 1 in all."""
        terms = np.zeros(len(records))
        for column in self.columns:
            coefficients = self.known_fits[column.column].coefficients
            is_known = ~np.isnan(values := records.values[column.column])
            cost = sum(map(len, coefficients.values())) / records.weight[is_known].sum()
            terms += np.where(
                is_known, self.log_density(column, coefficients, records, np.nan_to_num(values)) - cost, 0.0
            )
        return terms

    @cached_property
    def known_fits(self) -> dict[str, KnownFit]:
        """To the data, by column."""
        for column in (column for column in self.columns if column.levels is None):
            self._require_known_means(column)
        return {column.column: self.known_fit(column, self.animals) for column in self.columns if column.formula}

    def _require_known_means(self, column: Incomplete) -> None:
        matrix = self.matrix(column.parameters[0], self.animals)[0]
        values = self.animals.values[column.column]
        is_known = ~np.isnan(values)
        inner = matrix[is_known].T @ matrix[is_known]
        is_beyond = np.abs(matrix - matrix @ np.linalg.pinv(inner, 1e-10) @ inner).max(axis=1) > 1e-6
        residuals = values[is_known] - matrix[is_known] @ np.linalg.lstsq(matrix[is_known], values[is_known])[0]
        if is_beyond.any() or residuals.std() < 1e-6 * values[is_known].std():
            held = contents(self.catalogue.data)
            assert isinstance(held, Histories)
            rows = self.animals.animal[is_beyond if is_beyond.any() else ~is_known]
            raise DataError(
                f"{held.origin.where(np.sort(rows).tolist())}: {column.column!r} is missing, and too few animals like "
                f"these have it for its distribution, {column.formula}. Give a simpler one, as in "
                f"impute={{{column.column!r}: '~1'}} (--impute '{column.column}=~1')."
            )

    def _mean_and_sd(
        self, column: Incomplete, records: Records, coefficients: Mapping[str, Array]
    ) -> tuple[Array, float]:
        mean, log_sd = (self.matrix(name, records)[0] @ coefficients[name] for name in column.parameters)
        return mean, float(np.exp(log_sd[0]))

    # Completions.

    def completed(self, records: Records, reach: float = np.inf) -> Completions:
        """Formulas take a node beyond `reach` standard deviations, and beyond every known value, as that far."""
        records = self.catalogue.with_values(records)
        candidates: dict[str, Candidates] = {}
        limits = {}
        for column in self.columns:
            name = column.column
            if column.levels is not None:
                candidates[name] = every_level(column)
                continue
            mean, sd = self._mean_and_sd(column, records, self.known_fits[name].coefficients)
            candidates[name] = grid(column, mean, sd, self._jumps[name])
            limits[name] = self._limits(column, reach)
        found = completed(records, self.columns, candidates)
        values = {name: own.clip(*limits.get(name, (-np.inf, np.inf))) for name, own in found.values.items()}
        return replace(found, values=values, measured=self._with_first_measurements(found))

    def has_room_for(self, n_nodes: int) -> bool:
        """Whether an animal without any value would have few enough completions on this grid."""
        sizes = [
            len(own.levels) if own.levels else n_nodes * (1 + len(self._jumps[own.column])) for own in self.columns
        ]
        return prod(sizes) <= MAX_COMPLETIONS

    def _with_first_measurements(self, found: Completions) -> Array:
        for nodes, column in zip(found.nodes, self.columns, strict=True):
            if column.is_latent and len(found.measured):
                return np.where(np.arange(len(found.measured))[:, None] == found.start, nodes, found.measured)
        return found.measured

    def _terms_of(self, name: str) -> Callable[[Array], Array]:
        """From values of a number, `[value, term]`: every part of a formula that uses it alone."""
        codings = [own for predictor in self.predictors.values() for own in predictor.codings.values()]
        codings = [own for own in codings if list(expression(own.text).names) == [name]]
        return lambda x: np.hstack([x[:, None], *(own.evaluate({name: Column(x)}) for own in codings)])

    def _extent(self, column: Incomplete, reach: float) -> tuple[float, float]:
        """Of the known values, and of so many standard deviations about any animal's mean."""
        mean, sd = self._spreads[column.column]
        known = self.animals.values[column.column]
        return min(mean.min() - reach * sd, np.nanmin(known)), max(mean.max() + reach * sd, np.nanmax(known))

    @cached_property
    def _spreads(self) -> dict[str, tuple[Array, float]]:
        numbers = (column for column in self.columns if column.levels is None)
        return {
            own.column: self._mean_and_sd(own, self.animals, self.known_fits[own.column].coefficients)
            for own in numbers
        }

    def _limits(self, column: Incomplete, reach: float = np.inf) -> tuple[float, float]:
        """On a side where a formula has no value, as a logarithm has none below 0, it stops at the known values."""
        furthest = np.array(self._extent(column, min(reach, max(GRIDS.values()))))
        is_defined = np.isfinite(self._terms_of(column.column)(furthest)).all(axis=1)
        low, high = np.where(is_defined, furthest, self._extent(column, -np.inf))
        return low, high

    @cached_property
    def _jumps(self) -> dict[str, Array]:
        numbers = (column for column in self.columns if column.levels is None)
        return {own.column: _jumps_of(self._terms_of(own.column), *self._limits(own)) for own in numbers}

    # Under a fit.

    def chances(self, coefficients: Mapping[str, Array], found: Completions) -> Array:
        """Of each completion, before anything is known of its history."""
        logs = found.log_width.copy()
        for column, nodes, was_gap in zip(self.columns, found.nodes, found.was_gap, strict=True):
            logs += np.where(was_gap, self.log_density(column, coefficients, found, nodes), 0.0)
        chances = np.exp(logs - np.maximum.reduceat(logs, found.starts)[found.owner])
        return chances / found.summed(chances)[found.owner]

    def drawn(self, coefficients: Mapping[str, Array], records: Records, rng: np.random.Generator) -> Records:
        """With new values from g."""
        values = {}
        for column in self.columns:
            if column.levels is None:
                mean, sd = self._mean_and_sd(column, records, coefficients)
                values[column.column] = rng.normal(mean, sd).clip(*self._limits(column))
            else:
                (name,) = column.parameters
                log_odds = self.matrix(name, records) @ coefficients[name]
                odds = np.exp(log_odds - log_odds.max(axis=0))
                values[column.column] = choose(odds / odds.sum(axis=0), rng).astype(float)
        return replace(records, values=values)


def _normal_fit(matrices: list[Array], values: Array, weight: Array) -> list[Array]:
    (matrix,), (of_sd,) = matrices
    root = np.sqrt(weight)
    mean = np.linalg.lstsq(matrix * root[:, None], values * root)[0]
    variance = weight @ (values - matrix @ mean) ** 2 / weight.sum()
    return [mean, np.log(max(variance, 1e-300)) / 2 / of_sd[0]]


def _multinomial_fit(matrices: list[Array], values: Array, weight: Array) -> list[Array]:
    """By Newton's method."""
    (matrix,) = matrices
    observed = weight @ matrix[values.astype(int), np.arange(len(values))]
    coefficients = np.zeros(matrix.shape[-1])
    for _ in range(NEWTON_STEPS if len(coefficients) else 0):
        log_odds = matrix @ coefficients
        shares = np.exp(log_odds - np.logaddexp.reduce(log_odds))
        expected = (shares[..., None] * matrix).sum(axis=0)
        deviations = ((matrix - expected) * np.sqrt(shares * weight)[..., None]).reshape(-1, len(coefficients))
        score = observed - weight @ expected
        step = np.linalg.lstsq(deviations.T @ deviations, score, rcond=1e-14)[0]
        if score @ step < 1e-11:
            break
        coefficients += step / max(1.0, np.abs(matrix @ step).max() / 2)
    return [coefficients]


def _jumps_of(terms: Callable[[Array], Array], low: float, high: float) -> Array:
    """Where any of some functions is discontinuous, by bisection."""
    x = np.linspace(low, high, 2001)
    changes = np.abs(np.diff(terms(x), axis=0))
    beside = np.maximum(np.roll(changes, 1, axis=0), np.roll(changes, -1, axis=0))
    step, term = np.nonzero(changes > 10 * beside + 1e-9 * changes.max(axis=0))
    below, above, each = x[step], x[step + 1], np.arange(len(step))
    for _ in range(40 if len(step) else 0):
        middle = (below + above) / 2
        at_below, at_middle, at_above = (terms(own)[each, term] for own in (below, middle, above))
        is_passed = np.abs(at_middle - at_below) > np.abs(at_above - at_middle)
        below, above = np.where(is_passed, below, middle), np.where(is_passed, middle, above)
    return np.unique(above)
