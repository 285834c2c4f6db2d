"""Tests of a model's assumptions, straight from the histories. Groups are tested apart and added up."""

from rdfit.diagnostics.association import positive_association
from rdfit.diagnostics.catchability import carothers, leslie
from rdfit.diagnostics.otis import otis_closure
from rdfit.diagnostics.pollock_hines_nichols import pollock
from rdfit.diagnostics.pradel_wintrebert_gimenez import multistate
from rdfit.diagnostics.stanley_burnham import closure
from rdfit.diagnostics.u_care import ucare

__all__ = ["carothers", "closure", "leslie", "multistate", "otis_closure", "pollock", "positive_association", "ucare"]
