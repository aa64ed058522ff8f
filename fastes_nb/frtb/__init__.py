"""Capital under FRTB's internal models: the IMCC from one budget, and the stress period.

The rules are Basel's MAR33, as secondary sources give them. No regulator has approved this code.
"""

from ._known import imcc
from ._runs import capital, estimator, stress_period
from ._scenarios import scenarios, stress_scenarios

__all__ = ["capital", "estimator", "imcc", "scenarios", "stress_period", "stress_scenarios"]
