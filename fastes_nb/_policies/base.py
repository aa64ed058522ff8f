"""What a policy sees, and what it answers.

A policy keeps no state. Its decisions are functions of the job and of the levels priced so far,
so a run is saved, resumed or replayed by storing those alone.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._checks import Array
from .._moments import Moments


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


@dataclass(frozen=True, eq=False)
class Conclusion:
    """A policy's answer. ``selected`` holds the positions of the tail, worst first."""

    es: float
    std_error: float
    ci_low: float
    ci_high: float
    loss: Array
    loss_error: Array
    selected: Array
    warnings: tuple[str, ...] = ()


class Policy(ABC):
    """A rule for spending a budget."""

    @abstractmethod
    def _check(self, job: Job) -> None:
        """Raise if this policy cannot serve ``job``."""

    @abstractmethod
    def _next_level(self, job: Job, history: History) -> list[Request] | None:
        """The next level's requests, which may be none, or None when the run is over."""

    @abstractmethod
    def _conclude(self, job: Job, history: History, rng: np.random.Generator) -> Conclusion:
        """The answer of a finished run."""


def spent(history: History) -> int:
    """Scenario-paths used so far."""
    return sum(request.cost for level in history for request, _ in level)


def require_budget(policy: Policy, job: Job, least: int) -> None:
    if job.budget < least:
        raise ValueError(
            f"A budget of {job.budget:,} is too small for {policy!r} on "
            f"{job.n_scenarios:,} scenarios. The least that works is {least:,}."
        )


def refuse_tolerance(policy: Policy, job: Job) -> None:
    if job.tolerance is not None:
        raise ValueError(
            f"{type(policy).__name__} cannot stop at a tolerance. Use Auto, or leave tolerance out."
        )
