"""A fitted spatial model."""

from collections.abc import Sequence
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from rdfit.data.encounters import Encounters
from rdfit.data.trapping import SINGLE
from rdfit.diagnostics.result import TestResult
from rdfit.results.fit import Fit
from rdfit.results.inference.bootstrap import Refitter
from rdfit.results.notes import on_gaps
from rdfit.spatial import maps
from rdfit.spatial.detection import REACHES
from rdfit.spatial.replicates import SpatialRefitter, as_data, draw_catch
from rdfit.spatial.solution import SpatialSolution
from rdfit.spatial.solve import on_one_mask
from rdfit.support.errors import ModelError, require_count

TOO_NARROW, TOO_COARSE = 0.75, 1.5  # of the buffer and the spacing that rdfit would choose
FEW_MOVES = 20  # recaptures in other places, below which scale is poorly known
CROWDED = 0.9  # the share of single-catch traps that are full. Up to this, simulation shows no bias in density


class SpatialFit(Fit):
    """The result of fitting `Spatial` or `SpatialRobust`. It is a `Fit`, with a mask and maps."""

    _model: Any
    _solution: SpatialSolution
    _plain: SpatialSolution

    @property
    def mask(self) -> pd.DataFrame:
        """The centres of the mask's cells, for each grid and session. `.attrs` has the `spacing` and any `buffer`."""
        return maps.mask_table(self._solution)

    def centres(self) -> pd.DataFrame:
        """Each animal's probable centre, given its captures and the estimates: the mean `x` and `y`, and `se`.

        `se` is the standard deviation along either axis. With several sessions, `Spatial` has a row for each.
        """
        return maps.centres(self._solution)

    def plot_captures(self, *, session: Any = None, grid: Any = None, ax: Any = None) -> Any:
        """A map of the traps, with a line through each animal's captures.

        Args:
            session: The label of one session. By default, all.
            grid: The label of one grid. By default, each gets a panel.
            ax: The matplotlib axes to draw on.
        """
        return maps.plot_captures(self._solution, session, grid, ax)

    def plot_centres(self, *, session: Any = None, grid: Any = None, ax: Any = None) -> Any:
        """A map of the probable centres of the animals that were caught, with the arguments of `plot_captures`.

        The shading adds up where each could be. Over several sessions of `Spatial`, it is the mean of all those in
        which the grid was open.
        """
        return maps.plot_centres(self._solution, session, grid, ax)

    def plot_detection(self, *, newdata: Any = None, level: float = 0.95, ax: Any = None) -> Any:
        """The chance of detection in one trap on one occasion, against distance, with its band.

        Args:
            newdata: Chooses among the curves, as in `{"sex": "F"}`, and sets covariates. By default a number
                is at its mean.
            level: The band's confidence.
            ax: The matplotlib axes to draw on.
        """
        return maps.plot_detection(self._solution, self._c_hat, newdata, level, ax)

    def simulate(self, *, seed: int) -> Encounters:
        """Captures in the same traps, of a new population from the fitted model. Single-catch traps never fill."""
        require_count("seed", seed, 0)
        return as_data(self._solution, draw_catch(self._solution, np.random.default_rng(seed)))

    def goodness_of_fit(self, *, pooling: str = "neighbour") -> TestResult:
        """A spatial model has no such test, and the result says so."""
        return TestResult("Goodness of fit", reason=self._model._scheme.no_expected_counts)

    def _refuse(self, name: str, instead: str) -> NoReturn:
        raise ModelError(f"{name} does not apply to {type(self._model).__name__}. {instead}")

    def states(self) -> pd.DataFrame:
        self._refuse("states()", "See centres().")

    def cell_probabilities(self) -> pd.DataFrame:
        self._refuse("cell_probabilities()", "An m-array's cells would depend on each animal's centre.")

    def fletcher_c_hat(self) -> float:
        self._refuse("fletcher_c_hat()", self._model._scheme.no_expected_counts)

    def median_c_hat(self, **options: Any) -> Any:
        self._refuse("median_c_hat()", self._model._scheme.no_expected_counts)

    def sample(self, **options: Any) -> Any:
        self._refuse("sample()", "Use profile() or bootstrap().")

    def _refits(self) -> Refitter:
        return SpatialRefitter(self._solution)

    @staticmethod
    def _deviances(fits: Sequence[Fit]) -> list[float]:
        return [-2 * fit.loglik for fit in fits]

    @staticmethod
    def _on_one_footing(fits: Sequence[Any]) -> list[Fit]:
        solutions = on_one_mask([fit._plain for fit in fits])
        return [fit._with(solution) for fit, solution in zip(fits, solutions, strict=True)]

    def _with(self, solution: SpatialSolution) -> Self:
        return self if solution is self._plain else type(self)(self._model, self._data, solution, self._c_hat)

    def _notes(self) -> list[str]:
        sampled = self._solution.design.sampled
        notes = [f"Density is per hectare, from {sampled.trapping.describe()}.", self._on_the_mask()]
        if sampled.trapping.detector == SINGLE:
            notes.append("Single-catch traps are fitted as multi-catch ones, which makes g0 too low.")
        if not sampled.is_open and sampled.timeline.n_periods > 1:
            notes.append("Each session is a population of its own, so an id in two sessions counts as two animals.")
        return list(filter(None, [*notes, *on_gaps(self._solution), self._model._about().note]))

    def _on_the_mask(self) -> str:
        problem = self._solution.problem
        mesh = problem.mesh
        cells = f"{max(map(len, problem.survey.masks)):,} cells of {mesh.spacing:.3g} m"
        if mesh.buffer is None:
            return f"The mask is the habitat that was given: {cells}."
        is_checked = problem.can_check_mask and self.converged
        check = " Density changed by under 0.5% on another mask." if is_checked else ""
        return f"The mask has {cells}, out to {mesh.buffer:,.4g} m from the traps.{check}"

    def _model_cautions(self) -> list[str]:
        solution, model = self._solution, self._model
        sampled = solution.design.sampled
        reaches = REACHES[model.detection]
        least, greatest = np.exp(solution.range_of("scale"))
        found = []
        if model.buffer and model.buffer < TOO_NARROW * reaches.buffer * greatest:
            found.append(
                f"A buffer of {model.buffer:g} m is too narrow for a scale of {greatest:.3g} m, which makes density "
                "too high. Leave it out, and rdfit chooses one."
            )
        if (model.spacing or model.mask) and solution.problem.mesh.spacing > TOO_COARSE * reaches.spacing * least:
            found.append(
                f"Cells of {solution.problem.mesh.spacing:.3g} m are too coarse for a scale of {least:.3g} m, so "
                f"density may be wrong by several percent. Make them about {reaches.spacing * least:.2g} m."
            )
        row, occasion, trap, _ = sampled.catch.detections
        n_moves = int(((row[1:] == row[:-1]) & (trap[1:] != trap[:-1])).sum())
        if n_moves < FEW_MOVES and isinstance(model.scale, str):
            found.append(f"Scale and density rest on {n_moves} moves between traps. Use profile() for their limits.")
        occupied = len(row) / np.count_nonzero(sampled.trapping.effort)
        if sampled.trapping.detector == SINGLE and occupied > CROWDED:
            found.append(f"On average {occupied:.0%} of the traps were full, which may bias density too.")
        return found
