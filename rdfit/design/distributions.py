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
from rdfit.design.records import Records
from rdfit.design.templates import with_usual_values
from rdfit.support.arrays import Array, choose, distinct
from rdfit.support.errors import DataError

EM_STEPS = 500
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
            [self.catalogue.kinds([n for n in slot.parameter.names if n != slot.describes], records)]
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
        """The observed shares, or a least-squares fit with the divisor n, among the animals that have all it needs."""
        known = records.take(records.described & (records.weight > 0) & self._has_values(column, records))
        if not len(known):
            return KnownFit({name: np.zeros(len(self.predictors[name].parts)) for name in column.parameters}, 0.0)
        values = self.catalogue.values(column.column, known)
        first, same = distinct([self.catalogue.kinds(self.catalogue.individual, known)])
        weight, values, known = np.bincount(same, known.weight), values[first], known.take(first)
        return _fit(column, [self.matrix(name, known) for name in column.parameters], values, weight)

    def _has_values(self, column: Incomplete, records: Records) -> Array:
        values = [self.catalogue.values(name, records) for name in (column.column, *column.parents)]
        return np.isfinite(np.sum(values, axis=0))

    def known_loglik(self, records: Records) -> float:
        """What is taken from the log-likelihood, so that it compares with that of a model without these columns."""
        if not any(column.parents for column in self.columns):
            return sum(self.known_fit(column, records).loglik for column in self.columns if column.formula)
        records = self.catalogue.with_values(records.take(records.described & (records.weight > 0)))
        first, same = distinct([self.catalogue.kinds(self.catalogue.individual, records)])
        kinds = replace(records.take(first), weight=np.bincount(same, records.weight))
        return float(kinds.weight @ self._known_together(kinds))

    def _known_together(self, records: Records) -> Array:
        """Each record's log g of the values that it has, at the best fit. One column may depend on a gap in another.

        The fit is by the EM algorithm, over the completions.
        """
        found = self.completed(records)
        matrices = [[self.matrix(name, found) for name in column.parameters] for column in self.columns]
        fits = [self.known_fits[column.column] for column in self.columns]
        weight, before = records.weight[found.owner], -np.inf
        for _ in range(EM_STEPS):
            logs = [_log_density(*own) for own in zip(matrices, fits, found.nodes, strict=True)]
            joint, guessed = (found.log_width + np.sum(own, axis=0) for own in (logs, found.was_gap * logs))
            total = found.log_summed(joint)
            terms = total - found.log_summed(guessed)
            if abs(records.weight @ terms - before) < 1e-9 * records.weight.sum() ** 0.5:
                break
            before, chances = records.weight @ terms, np.exp(joint - total[found.owner])
            for place, column in enumerate(self.columns):
                tells = ~found.was_gap[place] | self._has_known_descendant(column, found)
                own = [matrix[:, tells] for matrix in matrices[place]]
                fits[place] = _fit(column, own, found.nodes[place][tells], (weight * chances)[tells])
        return terms

    def _has_known_descendant(self, column: Incomplete, found: Completions) -> Array:
        """For each completion. Without one, a gap tells nothing of its column's distribution."""
        children = [
            (own, was_gap)
            for own, was_gap in zip(self.columns, found.was_gap, strict=True)
            if column.column in own.parents
        ]
        tells = [~was_gap | self._has_known_descendant(child, found) for child, was_gap in children]
        return np.logical_or.reduce([np.zeros(len(found), bool), *tells])

    def known_terms(self, records: Records) -> Array:
        """Each of the data's histories' share of that, were it left out of the fit: a parameter costs 1 in all."""
        are_linked = any(column.parents for column in self.columns)
        terms = self._known_together(records) if are_linked else np.zeros(len(records))
        for column in self.columns:
            coefficients = self.known_fits[column.column].coefficients
            is_known = ~np.isnan(values := records.values[column.column])
            cost = sum(map(len, coefficients.values())) / records.weight[is_known].sum()
            alone = 0.0 if are_linked else self.log_density(column, coefficients, records, np.nan_to_num(values))
            terms += np.where(is_known, alone - cost, 0.0)
        return terms

    @cached_property
    def known_fits(self) -> dict[str, KnownFit]:
        """To the data, by column."""
        for column in (column for column in self.columns if column.levels is None):
            self._require_known_means(column)
        return {column.column: self.known_fit(column, self.animals) for column in self.columns if column.formula}

    def _require_known_means(self, column: Incomplete) -> None:
        animals = with_usual_values(self.catalogue, self.animals) if column.parents else self.animals
        matrix = self.matrix(column.parameters[0], animals)[0]
        values = self.catalogue.values(column.column, animals)
        is_known = self._has_values(column, replace(animals, values={}))
        inner = matrix[is_known].T @ matrix[is_known]
        is_beyond = np.abs(matrix - matrix @ np.linalg.pinv(inner, 1e-10) @ inner).max(axis=1) > 1e-6
        residuals = values[is_known] - matrix[is_known] @ np.linalg.lstsq(matrix[is_known], values[is_known])[0]
        if is_beyond.any() or not is_known.any() or residuals.std() < 1e-6 * values[is_known].std():
            held = contents(self.catalogue.data)
            assert isinstance(held, Histories)
            rows = animals.animal[is_beyond if is_beyond.any() else ~is_known]
            raise DataError(
                f"{held.origin.where(np.unique(rows).tolist())}: {column.column!r} is missing, and too few animals "
                f"like these have it for its distribution, {column.formula}. Give a simpler one, as in "
                f"impute={{{column.column!r}: '~1'}} (--impute '{column.column}=~1')."
            )

    def _mean_and_sd(
        self, column: Incomplete, records: Records, coefficients: Mapping[str, Array]
    ) -> tuple[Array, float]:
        mean, log_sd = (self.matrix(name, records)[0] @ coefficients[name] for name in column.parameters)
        return mean, float(np.exp(log_sd[0]))

    def _about(self, column: Incomplete, records: Records) -> tuple[Array, float]:
        """The mean and the spread of a grid. If another column with gaps bears on them, they are those of all."""
        if column.parents:
            known = self.animals.values[column.column]
            return np.array([np.nanmean(known)]), float(np.nanstd(known))
        return self._mean_and_sd(column, records, self.known_fits[column.column].coefficients)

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
            mean, sd = self._about(column, records)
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
        return {own.column: self._about(own, self.animals) for own in numbers}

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
        for column, nodes in zip(self.columns, found.nodes, strict=True):
            logs += self.log_density(column, coefficients, found, nodes)
        return np.exp(logs - found.log_summed(logs)[found.owner])

    def drawn(self, coefficients: Mapping[str, Array], records: Records, rng: np.random.Generator) -> Records:
        """With new values from g."""
        values: dict[str, Array] = {}
        for column in self.columns:
            records = replace(records, values={**records.values, **values})
            if column.levels is None:
                mean, sd = self._mean_and_sd(column, records, coefficients)
                values[column.column] = rng.normal(mean, sd).clip(*self._limits(column))
            else:
                (name,) = column.parameters
                log_odds = self.matrix(name, records) @ coefficients[name]
                odds = np.exp(log_odds - log_odds.max(axis=0))
                values[column.column] = choose(odds / odds.sum(axis=0), rng).astype(float)
        return replace(records, values=values)


def _fit(column: Incomplete, matrices: list[Array], values: Array, weight: Array) -> KnownFit:
    found = (_normal_fit if column.levels is None else _multinomial_fit)(matrices, values, weight)
    fit = KnownFit(dict(zip(column.parameters, found, strict=True)), 0.0)
    return fit._replace(loglik=float(weight @ _log_density(matrices, fit, values)))


def _log_density(matrices: list[Array], fit: KnownFit, values: Array) -> Array:
    return log_density([x @ own for x, own in zip(matrices, fit.coefficients.values(), strict=True)], values, np)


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
