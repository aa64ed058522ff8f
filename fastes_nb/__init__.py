"""Expected Shortfall by fast detection of the worst scenarios.

The public interface is the names below, and those of `books`, `frtb`, `plots` and `widgets`.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from . import books, frtb
from ._engine.estimate import estimate
from ._engine.estimator import Estimator
from ._engine.pricing import PricerError
from ._engine.result import EstimateWarning
from ._engine.storage import load, save
from ._experiments import experiment, summarize
from ._neural.policy import NeuralPolicy
from ._neural.training import sample_policy, train_policy
from ._paper import paper_policies, paper_results
from ._planning.adaptive import adaptive_bound
from ._planning.bounds import error_bound, gaussian_bound, robust_bound
from ._planning.inputs import bernstein_constant, planning_inputs
from ._planning.programme import optimal_plan, robust_plan
from ._planning.tuning import tuned_plan
from ._planning.two_level import two_level_curve, two_level_plan
from ._policies.auto import Auto
from ._policies.plan import Plan, Uniform
from ._portfolio import Portfolio
from ._prior import NormalInverseWishart
from ._readers.history import read_history
from ._shortfall import expected_shortfall
from ._timing import Timing
from ._version import __version__
from .books._gaussian import sample_book, sample_prior

if TYPE_CHECKING:
    from . import plots, widgets

__all__ = [
    "Auto",
    "EstimateWarning",
    "Estimator",
    "NeuralPolicy",
    "NormalInverseWishart",
    "Plan",
    "Portfolio",
    "PricerError",
    "Timing",
    "Uniform",
    "__version__",
    "adaptive_bound",
    "bernstein_constant",
    "books",
    "error_bound",
    "estimate",
    "expected_shortfall",
    "experiment",
    "frtb",
    "gaussian_bound",
    "load",
    "optimal_plan",
    "paper_policies",
    "paper_results",
    "planning_inputs",
    "plots",
    "read_history",
    "robust_bound",
    "robust_plan",
    "sample_book",
    "sample_policy",
    "sample_prior",
    "save",
    "summarize",
    "train_policy",
    "tuned_plan",
    "two_level_curve",
    "two_level_plan",
    "widgets",
]


def __getattr__(name: str) -> ModuleType:
    # These two load matplotlib and ipywidgets, so they wait until they are used.
    if name in ("plots", "widgets"):
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
