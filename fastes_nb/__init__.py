"""Expected Shortfall by fast detection of the worst scenarios.

The public interface is the names below, and those of `books`, `plots` and `widgets`.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from . import books
from ._engine.estimator import Estimator
from ._engine.pricing import PricerError
from ._engine.result import EstimateWarning
from ._engine.run import estimate
from ._engine.storage import load, save
from ._experiments import experiment, summarize
from ._policies.auto import Auto
from ._policies.neural import NeuralPolicy
from ._policies.plan import Plan, Uniform
from ._prior import NormalInverseWishart
from ._shortfall import expected_shortfall
from ._version import __version__
from .books._gaussian import sample_book, sample_prior
from .books._history import read_history

if TYPE_CHECKING:
    from . import plots, widgets

__all__ = [
    "Auto",
]


def __getattr__(name: str) -> ModuleType:
    # These two load matplotlib and ipywidgets, so they wait until they are used.
    if name in ("plots", "widgets"):
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
