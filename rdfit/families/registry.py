"""rdfit's own families. The default for some data is the first that suits them, and uses any states."""

from rdfit.data.base import CaptureData
from rdfit.families.cjs import CJS
from rdfit.families.closed import Closed
from rdfit.families.jolly_seber import JollySeber
from rdfit.families.known_fate import KnownFate
from rdfit.families.live_dead import LiveDead
from rdfit.families.multievent import Multievent
from rdfit.families.multistate import Multistate
from rdfit.families.multistate_robust import MultistateRobust
from rdfit.families.nest_survival import NestSurvival
from rdfit.families.pradel import Pradel
from rdfit.families.recovery import Recovery
from rdfit.families.robust_design import RobustDesign
from rdfit.families.robust_pradel import RobustPradel
from rdfit.results.model import Model

FAMILIES: tuple[type[Model], ...] = (
    RobustDesign, CJS, Closed, JollySeber, Pradel, RobustPradel, KnownFate, NestSurvival, Recovery, LiveDead,
    Multievent, MultistateRobust, Multistate,
)  # fmt: skip


def default_family(data: CaptureData, closed: bool = False) -> type[Model]:
    suitable = [family for family in FAMILIES if family._suits(data, closed)]
    return next((family for family in suitable if data.states and family._uses_states()), suitable[0])
