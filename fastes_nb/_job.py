"""The terms of a run: its question, its requests, and their answers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from ._checks import Array
from ._moments import Moments


@dataclass(frozen=True)
class Job:
    """The question that a run answers."""

    n_scenarios: int
    budget: int
    tail: float
    tolerance: float | None = None


@dataclass(frozen=True, eq=False)
class Request:
    """``n_paths`` fresh paths, shared by ``scenarios`` (rising positions).

    ``full`` asks for the whole scatter matrix and not only its diagonal.
    """

    scenarios: Array
    n_paths: int
    full: bool = False

    @property
    def cost(self) -> int:
        return self.n_paths * len(self.scenarios)


Level: TypeAlias = Sequence[tuple[Request, Moments]]
History: TypeAlias = Sequence[Level]


def spent(history: History) -> int:
    """Scenario-paths used so far."""
    return sum(request.cost for level in history for request, _ in level)
