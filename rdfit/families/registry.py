"""The families by the name of their public class."""

from rdfit.families.base import Family
from rdfit.families.cjs import CJSFamily
from rdfit.families.closed import ClosedFamily
from rdfit.families.entry import JollySeberFamily, PradelFamily
from rdfit.families.robust import RobustFamily

FAMILIES: dict[str, type[Family]] = {
    "RobustDesign": RobustFamily,
    "CJS": CJSFamily,
    "Closed": ClosedFamily,
    "JollySeber": JollySeberFamily,
    "Pradel": PradelFamily,
}
