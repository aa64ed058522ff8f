"""What a policy sees, and what it answers.

A policy keeps no state. Its decisions are functions of the job and of the levels priced so far,
so a run is saved, resumed or replayed by storing those alone.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from .._inference.posterior import Conclusion
from .._job import History, Job, Request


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
