"""rdfit's own families. Where several suit some data, the first is the default."""

from rdfit.data.base import CaptureData
from rdfit.families.base import Model
from rdfit.families.cjs import CJS
from rdfit.families.closed import Closed
from rdfit.families.jolly_seber import JollySeber
from rdfit.families.known_fate import KnownFate
from rdfit.families.live_dead import LiveDead
from rdfit.families.nest_survival import NestSurvival
from rdfit.families.pradel import Pradel
from rdfit.families.recovery import Recovery
from rdfit.families.robust_design import RobustDesign
from rdfit.families.robust_pradel import RobustPradel

FAMILIES: tuple[type[Model], ...] = (
    RobustDesign, CJS, Closed, JollySeber, Pradel, RobustPradel, KnownFate, NestSurvival, Recovery, LiveDead,
)  # fmt: skip


def default_family(data: CaptureData, closed: bool = False) -> type[Model]:
    return next(family for family in FAMILIES if family._suits(data, closed))
