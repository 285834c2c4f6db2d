"""The class that every model derives from, rdfit's own and users'."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from rdfit.data.base import CaptureData, require_data
from rdfit.data.views import split_groups
from rdfit.declare import documents
from rdfit.declare.facts import Facts
from rdfit.declare.family import Family
from rdfit.design import incomplete
from rdfit.design.building import design_of
from rdfit.design.cells import design_table
from rdfit.design.design import Design
from rdfit.design.latent import SIZES
from rdfit.design.quadrature import GRIDS
from rdfit.support.errors import ModelError, RdfitWarning, TooManyCoefficients, require_choice, require_count
from rdfit.support.progress import progress_bar

if TYPE_CHECKING:
    from rdfit.results.fit import Fit
    from rdfit.results.solution import Solution


class Model(Family):
    """A description of a model. It holds no data, and never changes.

    To write your own, subclass it. Declare each parameter as a `Rate`, and give either the three tables `initial`,
    `transition` and `emission`, or axes, channels and steps.

    Args:
        fixed: Values for chosen cells, such as `{"p": {"session == 3": 0.0}}`.
        link: `"logit"`, `"probit"`, `"cloglog"` or `"loglog"`, for all probabilities or by parameter.
        name: What tables call the model.
        nodes: With `(1|id)`, this many nodes of Gauss and Hermite's rule, as in MARK. By default rdfit integrates to
            0.001 in -2 log L.
        impute: For a covariate with gaps, the formula of its distribution, as in `{"wing": "~site"}`. By default that
            has the complete groups, and whatever else plainly goes with the known values.
    """

    def design(self, data: CaptureData, parameter: str) -> pd.DataFrame:
        """The design of one parameter before fitting: its cells, then a column for each coefficient."""
        design = self._for_groups(split_groups(require_data(data)))._design(data)
        design.require_labels()
        self.check_data(Facts(data))
        require_choice("parameter", parameter, [slot.name for slot in design.layout.slots if slot.shown])
        return design_table(design, design.layout[parameter])

    def fit(
        self,
        data: CaptureData,
        *,
        starts: int | None = None,
        seed: int = 0,
        start: "Fit | Mapping[str, Any] | None" = None,
    ) -> "Fit":
        """Find the maximum-likelihood estimates.

        Args:
            data: `Encounters` or a `RobustSummary`.
            starts: How many starts to run. By default a few, and many more if those disagree.
            seed: For the random starts.
            start: A further start, which with `starts=1` is the only one. It is another fit, or a dictionary by rate
                of a value, a list of coefficients, or coefficients by term: `{"phi": 0.8, "p": [0.0, -1.0]}`.
        """
        from rdfit.results.fit import Fit

        if not isinstance(start, Fit | Mapping | None):
            raise ModelError("start takes a fit, or values such as {'phi': 0.8}. For a number of starts, use starts=.")
        return fitted(self, data, starts, seed, start=start._plain if isinstance(start, Fit) else start)

    # How it is fitted. A model that is not a hidden Markov chain replaces these.

    def _design(self, data: CaptureData) -> Design:
        return design_of(self, data)

    def _solve(self, data: CaptureData, starts: int | None, seed: int, **guidance: Any) -> "Solution":
        from rdfit.results.solve import solve

        return solve(self, data, starts, seed, **guidance)

    def _stored_solution(self, data: CaptureData, document: dict[str, Any]) -> "Solution":
        from rdfit.fitting.problem import Problem
        from rdfit.results.documents import stored_solution

        require_choice("grid", document.get("grid"), (None, *(SIZES if self._recording().latent else GRIDS)))
        require_choice("grid", document.get("gap_grid"), (None, *incomplete.GRIDS))
        return stored_solution(document, Problem(self, data, document.get("grid"), document.get("gap_grid")))

    def _fit(self, data: CaptureData, solution: "Solution", *more: Any) -> "Fit":
        from rdfit.results.fit import Fit

        return Fit(self, data, solution, *more)

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A worker cannot import a class from a notebook, so a user's model travels as it is saved."""
        if not self._is_custom():
            return super().__reduce_ex__(protocol)
        return documents.from_document, (documents.to_document(self), self._root())

    def __copy__(self) -> "Model":
        return self

    def __deepcopy__(self, memo: Any) -> "Model":
        return self


def fitted(model: Model, data: CaptureData, starts: int | None, seed: int, **guidance: Any) -> "Fit":
    """A fit, with its warnings. The `guidance` is that of `solve`."""
    from rdfit.results.inference.cautions import dropped_cautions

    require_count("starts", 1 if starts is None else starts)
    require_count("seed", seed, 0)
    model = model._for_groups(split_groups(require_data(data)))
    with progress_bar(f"Fitting {model.name}"):
        try:
            fit = model._fit(data, model._solve(data, starts, seed, **guidance))
        except TooManyCoefficients as error:
            by_default = vars(model).get("_crossed", ())
            advice = "".join(
                f" By default each group has its own {own}. Give {own}= a simpler formula." for own in by_default
            )
            raise ModelError(f"{error}{advice}") from None
    if not fit.converged:
        warnings.warn(f"{model.name}: the fit did not converge. See .warnings.", RdfitWarning, stacklevel=3)
    for caution in dropped_cautions(fit._solution):
        warnings.warn(f"{model.name}: {caution}", RdfitWarning, stacklevel=3)
    return fit
