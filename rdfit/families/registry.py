"""rdfit's own families."""

from rdfit import Model
from rdfit.declare import Facts
from rdfit.families.barker import Barker
from rdfit.families.cjs import CJS
from rdfit.families.closed import Closed
from rdfit.families.jolly_seber import JollySeber
from rdfit.families.known_fate import KnownFate
from rdfit.families.live_dead import LiveDead
from rdfit.families.memory import Memory
from rdfit.families.multievent import Multievent
from rdfit.families.multistate import Multistate
from rdfit.families.multistate_live_dead import MultistateLiveDead
from rdfit.families.multistate_robust import MultistateRobust
from rdfit.families.nest_survival import NestSurvival
from rdfit.families.open_robust import OpenRobust
from rdfit.families.pradel import Pradel
from rdfit.families.recovery import Recovery
from rdfit.families.robust_design import RobustDesign
from rdfit.families.robust_pradel import RobustPradel
from rdfit.families.tag_loss import TagLoss

FAMILIES: tuple[type[Model], ...] = (
    RobustDesign, CJS, Closed, JollySeber, Pradel, RobustPradel, KnownFate, NestSurvival, Recovery, LiveDead,
    Multievent, MultistateRobust, Multistate, MultistateLiveDead, Memory, TagLoss, OpenRobust, Barker,
)  # fmt: skip


def default_family(data: Facts, closed: bool = False) -> type[Model]:
    """Of those that suit the data, the first that reads any states. Tags that are still on are no places."""
    if TagLoss.suits_data(data, closed):
        return TagLoss
    suitable = [family for family in FAMILIES if family.suits_data(data, closed)]
    return next((family for family in suitable if issubclass(family, Multistate)), suitable[0])
