"""Closed-form estimators, each with standard errors."""

from rdfit.estimators.adhoc import emigration
from rdfit.estimators.closed import Estimate, chao, chao_th, jackknife, lincoln_petersen
from rdfit.estimators.open import jolly_seber
from rdfit.estimators.product_limit import kaplan_meier

__all__ = ["Estimate", "chao", "chao_th", "emigration", "jackknife", "jolly_seber", "kaplan_meier", "lincoln_petersen"]
