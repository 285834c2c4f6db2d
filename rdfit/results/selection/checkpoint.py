"""A folder of finished fits, from which a search resumes."""

import hashlib
from collections.abc import Sequence
from typing import Any

from rdfit.data.base import CaptureData
from rdfit.data.contents import Histories, contents
from rdfit.data.covariates import is_number
from rdfit.results.documents import FORMAT, fit_document
from rdfit.results.fit import Fit
from rdfit.results.model import Model
from rdfit.support.checkpoint import Checkpoint
from rdfit.support.errors import RdfitError
from rdfit.support.files import PathLike


class FitCheckpoint:
    """Each fit is filed under its model, so any search of the same data can use it. No file holds the data.

    Only a digest of the data is stored. It leaves out their covariates, as each stored likelihood is checked.
    """

    def __init__(self, folder: PathLike, data: CaptureData, starts: int | None, seed: int) -> None:
        self._data = data
        study = ["search", contents(data).fingerprint(), starts and int(starts), int(seed)]
        held = contents(data)
        timeline = held.timeline
        follows_steps = timeline.clock.has_long_intervals or not timeline.clock.is_shared or timeline.ageing is not None
        is_tracked = isinstance(held, Histories) and held.tracking is not None
        has_gaps = isinstance(held, Histories) and any(
            held.lacks(name) for name, own in held.covariates.items() if not is_number(own)
        )
        is_corrected = (
            has_gaps
            or follows_steps
            or is_tracked
            or len(timeline.step_covariates.columns)
            or any(timeline.reports_end)
        )
        self._store = Checkpoint(folder, study, lambda _, stored: stored["format"] == FORMAT, 3 if is_corrected else 1)
        self.folder = self._store.folder

    def restore(self, models: Sequence[Model]) -> dict[int, Fit]:
        stored = {number: self._store.stored(_number(model), model) for number, model in enumerate(models)}
        return {number: self._fit(models[number], own) for number, own in stored.items() if own}

    def keep(self, fit: Fit) -> None:
        self._store.store(_number(fit.model), fit_document(fit._plain, 1.0, ()))

    def _fit(self, model: Model, stored: dict[str, Any]) -> Fit:
        try:
            return model._fit(self._data, model._stored_solution(self._data, stored))
        except (ValueError, KeyError, TypeError) as error:
            raise RdfitError(
                f"The fit of {model.name} in {self.folder} does not follow from these data. Give a new folder."
            ) from error


def _number(model: Model) -> int:
    """It names the model's file."""
    return int.from_bytes(hashlib.sha256(repr(model).encode()).digest()[:8])
