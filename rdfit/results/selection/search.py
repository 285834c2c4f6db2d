"""Searching a space of models by plausible combinations (Bromaghin et al. 2013; Morin et al. 2020)."""

import math
import warnings
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from rdfit.data.base import CaptureData, require_data
from rdfit.data.limits import MAX_MODELS
from rdfit.data.views import split_groups
from rdfit.results.fit import Fit
from rdfit.results.inference import criteria
from rdfit.results.model import Model
from rdfit.results.selection.checkpoint import FitCheckpoint
from rdfit.results.selection.fitting import INTERRUPTED, Fitter, Outcome
from rdfit.results.selection.ranking import Ranking, ranked, require_one_likelihood, warn_of_failures, with_names
from rdfit.results.selection.same_gaps import shared_formulas, with_formulas
from rdfit.results.selection.stages import Stages
from rdfit.support.errors import Interrupted, ModelError, RdfitError, require_choice, require_count
from rdfit.support.files import PathLike

ALWAYS, SHARE = 30, 7  # the second stage takes up to 30 combinations, or one in 7 of all if that is more

Pick = tuple[int, ...]  # the position of one choice for each argument


class _Space:
    """Every combination of the choices. Its models are made only as they are needed."""

    def __init__(self, family: type[Model], choices: Mapping[str, Any]) -> None:
        self.family = family
        self.choices = family._choices(choices)
        self.sizes = [len(values) for values in self.choices.values()]
        self.axes = [axis for axis, size in enumerate(self.sizes) if size > 1]
        self._models: dict[Pick, Model] = {}

    def model(self, pick: Pick) -> Model:
        if pick not in self._models:
            arguments = {name: [values[at]] for (name, values), at in zip(self.choices.items(), pick, strict=True)}
            (self._models[pick],) = self.family.grid(**arguments)
        return self._models[pick]

    def along(self, pick: Pick, axis: int) -> list[Pick]:
        """With each choice for one argument."""
        return [(*pick[:axis], at, *pick[axis + 1 :]) for at in range(self.sizes[axis])]

    def around(self, pick: Pick) -> list[Pick]:
        return [other for axis in self.axes for other in self.along(pick, axis)]

    def most_general(self, data: CaptureData) -> Pick:
        """For each argument, the choice with the most coefficients; of equals, the last."""
        sizes: dict[Pick, tuple[int, Pick]] = {}
        pick = tuple(size - 1 for size in self.sizes)
        for axis in 2 * self.axes:  # twice, as one argument can leave another without effect
            line = self.along(pick, axis)
            sizes |= {own: (_n_coefficients(self.model(own), data), own) for own in line if own not in sizes}
            pick = max(line, key=sizes.__getitem__)
        return pick


def _n_coefficients(model: Model, data: CaptureData) -> int:
    try:
        return model._design(data).size
    except RdfitError:  # its fit will say why
        return -1


class _Trials:
    """The models that have been tried, each once."""

    def __init__(self, space: _Space, fitter: Fitter, criterion: str, c_hat: float) -> None:
        self.space = space
        self.fitter = fitter
        self.criterion = criterion
        self.c_hat = c_hat
        self.outcomes: dict[Model, Outcome] = {}
        self.scores: dict[Pick, float] = {}
        self.is_stopped = False
        self.formulas: dict[str, str] = {}  # for `impute`

    def run(self, picks: Iterable[Pick]) -> int:
        """Returns the number of models that were new. After Ctrl-C, none is."""
        models = {} if self.is_stopped else {pick: self.space.model(pick) for pick in picks}
        new = [model for model in dict.fromkeys(models.values()) if model not in self.outcomes]
        require_one_likelihood(new, self.fitter.data)
        self.outcomes |= zip(new, self._fit(new), strict=True)
        self.is_stopped |= any(str(self.outcomes[model]) == INTERRUPTED for model in new if self._has_failed(model))
        self.scores |= {pick: self._score(model) for pick, model in models.items()}
        return len(new)

    def _fit(self, models: list[Model]) -> list[Outcome]:
        try:
            return self.fitter.fit([with_formulas(model, self.formulas) for model in models])
        except KeyboardInterrupt:
            if not self.outcomes:
                raise
        warnings.warn("The search was interrupted. The finished work is kept.", Interrupted, stacklevel=4)
        return [ModelError(INTERRUPTED)] * len(models)

    def _has_failed(self, model: Model) -> bool:
        return isinstance(self.outcomes[model], Exception)

    def _score(self, model: Model) -> float:
        fit = self.outcomes[model]
        return getattr(fit.with_c_hat(self.c_hat), self.criterion) if isinstance(fit, Fit) else math.inf

    def plausible(self, line: list[Pick], within: float) -> dict[int, float]:
        """The positions of those near the best, with how far behind it. If none has a score, all are level."""
        scores = [self.scores[pick] for pick in line]
        best = min(scores)
        return {at: score - best if score > best else 0.0 for at, score in enumerate(scores) if score <= best + within}

    @property
    def best(self) -> Pick:
        return min(self.scores, key=self.scores.__getitem__)


def search(
    family: type[Model],
    data: CaptureData,
    /,
    *,
    criterion: str = "aicc",
    c_hat: float = 1.0,
    within: float = 5.0,
    starts: int | None = None,
    seed: int = 0,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    **choices: Any,
) -> Ranking:
    """Look for the best of many combinations without fitting them all, and rank those that were fitted.

    Each argument's choices are fitted with the others at their most general. Then come the combinations of the
    choices that were near the best, and last each single change to the best model, until none improves it.

    Args:
        family: Such as `rdfit.CJS`.
        data: What to fit the models to.
        criterion: `"aicc"`, `"aic"` or `"bic"`.
        c_hat: Overdispersion, which the search allows for at every stage.
        within: A choice is kept if its model is this near the best.
        starts: How many starts each fit runs. By default a few, and many more if those disagree.
        seed: For the random starts.
        executor: A `concurrent.futures.Executor` or a Dask client.
        checkpoint: A folder that keeps the finished fits, from which any search of the same data resumes.
        progress: Show a progress bar. By default, when the work is long and someone is watching.
        **choices: The family's arguments, as for `grid`: `phi=["~1", "~time"], p=rdfit.subsets("~sex * time")`.
    """
    if not isinstance(family, type) or not issubclass(family, Model):
        raise ModelError("search takes a family and then the data: search(rdfit.CJS, data, phi=[...], p=[...]).")
    require_choice("criterion", criterion, criteria.NAMES)
    require_count("starts", 1 if starts is None else starts)
    require_count("seed", seed, 0)
    if not isinstance(within, Real) or not 0 <= within < math.inf:
        raise ModelError(f"within must be a number of at least 0, such as 5; got {within!r}.")
    c_hat = criteria.checked_c_hat(c_hat)
    space = _Space(family, choices)
    if not space.axes:
        raise ModelError("search needs a list of choices for at least one argument, such as phi=['~1', '~time'].")
    general = space.most_general(require_data(data))
    store = None if checkpoint is None else FitCheckpoint(checkpoint, data, starts, seed)
    trials = _Trials(space, Fitter(data, starts, seed, executor, progress, store), criterion, c_hat)
    trials.formulas = shared_formulas(map(space.model, space.around(general)), data)

    n_screened = trials.run(space.around(general))
    kept = [trials.plausible(space.along(general, axis), within) for axis in range(len(general))]
    n_combined = trials.run(_promising(kept, max(ALWAYS, math.prod(space.sizes) // SHARE)))
    n_changed = 0
    centre = None
    while centre != trials.best:
        centre = trials.best
        n_changed += trials.run(space.around(centre))

    varied = tuple(name for name, values in space.choices.items() if len(values) > 1)
    counts = n_screened, n_combined, n_changed
    stages = Stages(criteria.title(criterion, c_hat), float(within), math.prod(space.sizes), varied, *counts)
    named = with_names(
        [model._for_groups(split_groups(data)) for model in trials.outcomes], list(trials.outcomes.values())
    )
    ranking = ranked(named, criterion, c_hat, stages)
    warn_of_failures(named)
    return ranking


def _promising(kept: list[dict[int, float]], most: int) -> list[Pick]:
    """The combinations of what was kept. If they are too many, those whose choices were least behind in all."""
    behind: dict[Pick, float] = {(): 0.0}
    for choices in kept:
        behind = {(*pick, at): total + gap for pick, total in behind.items() for at, gap in choices.items()}
        behind = dict(sorted(behind.items(), key=lambda item: item[1])[: min(most, MAX_MODELS)])
    return list(behind)
