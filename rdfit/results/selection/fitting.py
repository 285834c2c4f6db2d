"""Fitting many models to one data set. One that fails loses no other."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from rdfit.data.base import CaptureData
from rdfit.data.views import split_groups
from rdfit.declare.formula import parse
from rdfit.engine.compiled import threads
from rdfit.fitting.guided import can_guide
from rdfit.results.fit import Fit
from rdfit.results.model import Model, fitted
from rdfit.results.selection.checkpoint import FitCheckpoint
from rdfit.results.solution import Solution
from rdfit.support.errors import ModelError, RdfitError, require_count
from rdfit.support.progress import progress_bar
from rdfit.support.tasks import as_finished, kept_on_interrupt

TITLE = "Fitting models"
INTERRUPTED = "Interrupted."
MANY = 24  # in a smaller set, every model gets the whole search
ROUNDS = 3  # of looking among the fullest models for some that can guide the others

Outcome = Fit | Exception
Task = tuple[Model, Solution | None]  # with any fuller model that can guide it


@dataclass(frozen=True)
class Fitter:
    data: CaptureData
    starts: int | None
    seed: int
    executor: Any
    progress: bool | None
    checkpoint: FitCheckpoint | None = None

    def fit(self, models: Sequence[Model]) -> list[Outcome]:
        """In a large set the fullest go first, as they can guide those that leave out some of their terms."""
        require_count("starts", 1 if self.starts is None else self.starts)
        require_count("seed", self.seed, 0)
        models = [model._for_groups(split_groups(self.data)) for model in models]
        outcomes: dict[int, Outcome] = {**self.checkpoint.restore(models)} if self.checkpoint else {}
        with kept_on_interrupt(TITLE, outcomes, len(models), self.checkpoint.folder if self.checkpoint else None):
            guides = self._fit_the_fullest(models, outcomes) if self.starts is None else {}
            guided: dict[int, Task] = {number: (models[number], guide) for number, guide in guides.items()}
            self._fit(guided, outcomes, self.executor or threads())  # one start each would leave the other cores idle
            self._fit({number: (model, None) for number, model in enumerate(models)}, outcomes, self.executor)
        return [outcomes.get(number, ModelError(INTERRUPTED)) for number in range(len(models))]

    def _fit_the_fullest(self, models: Sequence[Model], outcomes: dict[int, Outcome]) -> dict[int, Solution]:
        """Returns the guide of each model that has one."""
        unguided = dict(enumerate(map(_terms, models)))
        guides: dict[int, Solution] = {}
        for _ in range(ROUNDS):
            if len(unguided) < MANY:
                break
            most = max(map(len, unguided.values()))
            fullest = {number: terms for number, terms in unguided.items() if len(terms) == most}
            self._fit({number: (models[number], None) for number in fullest}, outcomes, self.executor)
            for number, terms in fullest.items():
                fit = outcomes[number]
                if isinstance(fit, Fit) and can_guide(fit._plain):
                    guides |= {other: fit._plain for other, own in unguided.items() if own < terms}
            unguided = {
                number: own for number, own in unguided.items() if number not in fullest and number not in guides
            }
        return guides

    def _fit(self, tasks: dict[int, Task], outcomes: dict[int, Outcome], executor: Any) -> None:
        """Those that have no outcome yet."""
        waiting = {number: task for number, task in tasks.items() if number not in outcomes}
        if not waiting:
            return
        for model, _ in waiting.values() if self.executor else ():
            with contextlib.suppress(RdfitError):  # a user's model travels as its recordings; its fit reports a fault
                model._recording(self.data)
        work = partial(_attempt, data=self.data, starts=self.starts, seed=self.seed)
        with progress_bar(TITLE, len(outcomes) + len(waiting), self.progress) as advance:
            advance(len(outcomes))
            for number, outcome in as_finished(work, waiting, executor):
                outcomes[number] = outcome
                if self.checkpoint and isinstance(outcome, Fit):
                    self.checkpoint.keep(outcome)
                advance(1)


def _terms(model: Model) -> frozenset[Any]:
    """Its class, and each term with its rate."""
    given = model._spelled_out()
    formulas = {name: parse(given[name]) for name in model._rates if isinstance(given[name], str)}
    return frozenset([type(model), *((name, frozenset(term)) for name, own in formulas.items() for term in own.terms)])


def _attempt(task: Task, data: CaptureData, starts: int | None, seed: int) -> Outcome:
    model, fuller = task
    try:
        fit = fitted(model, data, starts, seed, fuller=fuller) if fuller else model.fit(data, starts=starts, seed=seed)
        fit.n_params  # noqa: B018  (worked out where the task runs, and kept)
    except Exception as error:
        return error if isinstance(error, RdfitError) else ModelError(f"{type(error).__name__}: {error}")
    return fit
