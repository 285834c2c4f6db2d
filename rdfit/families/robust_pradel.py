"""Pradel's model in a robust design: his entry, with a closed sample in each period. Nobody is temporarily away."""

from collections.abc import Mapping

from rdfit.data.base import CaptureData
from rdfit.declare.family import About, Derived, require_recaptures
from rdfit.declare.rates import Given
from rdfit.families import common
from rdfit.families.common import BOTH
from rdfit.families.pradel import Pradel
from rdfit.results.model import Model


class RobustPradel(Pradel):
    """Survival, growth and abundance from several closed periods. The arguments are those of `Pradel`.

    Args:
        p: Capture on one occasion, with the columns of a robust design: `session`, `time`, `c` and `td`.
    """

    p: Given = common.capture("~session", closed=True)

    sampling = "robust"
    _about = About(
        commands=("robust-pradel",),
        cited="temporal symmetry models (Pradel 1996) in a robust design",
        usual={"phi": BOTH, "p": ["~session"], "recruitment": BOTH},
    )

    @property
    def _likelihood(self) -> str:
        return "robust-design Pradel"

    def _view(self, data: CaptureData) -> CaptureData:
        data = super()._view(data)
        require_recaptures(data, type(self).__name__)
        return data

    def _n_eff(self, data: CaptureData) -> float:
        return Model._n_eff(self, data)

    def _derived(self) -> Mapping[str, Derived]:
        return {} if self._is_custom() else {**super()._derived(), **common.FROM_CLOSED_SAMPLES}
