"""Pradel's model in a robust design: his entry, with a closed sample in each period. Nobody is temporarily away."""

from collections.abc import Mapping
from typing import Any

from rdfit.declare import About, Derived, Given
from rdfit.families import common
from rdfit.families.common import BOTH
from rdfit.families.pradel import Pradel


class RobustPradel(Pradel):
    """Survival, growth and abundance from several closed periods. The arguments are those of `Pradel`.

    Args:
        p: Capture on one occasion, with the columns of a robust design: `session`, `time`, `c` and `td`.
    """

    p: Given = common.capture("~session", closed=True)

    sampling = "robust"
    about = About(
        commands=("robust-pradel",),
        cited="temporal symmetry models (Pradel 1996) in a robust design",
        usual={"phi": BOTH, "p": ["~session"], "recruitment": common.BOTH_BY_GROUP},
        added=Pradel.about.added,
    )

    def derived_quantities(self, rates: Any) -> Mapping[str, Derived]:
        return {**super().derived_quantities(rates), **common.FROM_CLOSED_SAMPLES}
