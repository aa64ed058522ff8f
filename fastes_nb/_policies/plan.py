"""The paper's fixed strategies: rank by running mean, keep the highest, price them further."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._checks import Array, whole
from .._inference import posterior
from .._inference.evidence import running_moments
from .._inference.posterior import Conclusion
from .._job import History, Job, Request
from .._tail import tail_mean, worst_first
from .base import Policy, refuse_tolerance, require_budget


@dataclass(frozen=True, init=False)
class Plan(Policy):
    """A fixed strategy, on shared paths.

    At level ``l`` the ``q[l]`` scenarios with the highest running means are priced up to
    ``n[l]`` paths in all. The estimate is the tail mean over those priced last. A level that
    adds no paths is allowed.

    Parameters
    ----------
    q : sequence of int
        Scenarios priced at each level, never rising; the paper's q_0 to q_(L-1).
    n : sequence of int
        Paths in all after each level, never falling; the paper's N_1 to N_L.

    Examples
    --------
    >>> Plan(q=(253, 35, 10, 6), n=(6000, 44000, 44000, 1235666)).cost
    9997996
    """

    q: tuple[int, ...]
    n: tuple[int, ...]

    def __init__(self, q: Iterable[float], n: Iterable[float]) -> None:
        if not (np.iterable(q) and np.iterable(n)):
            raise TypeError("q and n must be sequences, like Plan(q=(253, 6), n=(1000, 50000)).")
        sizes = tuple(whole(size, "Each entry of q") for size in q)
        paths = tuple(whole(count, "Each entry of n", least=0) for count in n)
        if not sizes or len(sizes) != len(paths):
            raise ValueError(
                f"q and n need one entry per level; q has {len(sizes)} and n has {len(paths)}."
            )
        if any(a < b for a, b in pairwise(sizes)):
            raise ValueError(f"q={sizes} must never rise: a dropped scenario does not come back.")
        if any(a > b for a, b in pairwise(paths)):
            raise ValueError(f"n={paths} must never fall: it counts paths in all, not per level.")
        if paths[sizes.count(sizes[0]) - 1] < 2:
            raise ValueError(f"n={paths} must give every scenario 2 paths before any is ranked.")
        object.__setattr__(self, "q", sizes)
        object.__setattr__(self, "n", paths)

    @property
    def cost(self) -> int:
        """Scenario-paths that the plan spends."""
        return sum(q * (n - before) for q, n, before in zip(self.q, self.n, (0, *self.n)))

    def _fits(self, n_scenarios: int, tail: float) -> None:
        if self.q[0] != n_scenarios:
            raise ValueError(
                f"The plan starts with {self.q[0]} scenarios and there are {n_scenarios}: "
                f"set q[0] to {n_scenarios}."
            )
        if self.q[-1] < tail:
            raise ValueError(
                f"The plan ends with {self.q[-1]} scenarios, too few for a tail of {tail:g}. "
                f"End it with at least {math.ceil(tail)}, or set n_worst={self.q[-1]}."
            )

    def _check(self, job: Job) -> None:
        refuse_tolerance(self, job)
        self._fits(job.n_scenarios, job.tail)
        require_budget(self, job, self.cost)

    def _next_level(self, job: Job, history: History) -> list[Request] | None:
        level = len(history)
        if level == len(self.q):
            return None
        added = self.n[level] - (0, *self.n)[level]
        return [Request(survivors(job, history, self.q[level]), added)] if added else []

    def _conclude(self, job: Job, history: History, rng: np.random.Generator) -> Conclusion:
        return conclude_by_running_means(job, history, rng)


@dataclass(frozen=True)
class Uniform(Policy):
    """One level, the same paths for all scenarios: the usual practice."""

    def _check(self, job: Job) -> None:
        refuse_tolerance(self, job)
        require_budget(self, job, 2 * job.n_scenarios)

    def _next_level(self, job: Job, history: History) -> list[Request] | None:
        if history:
            return None
        return [Request(np.arange(job.n_scenarios), job.budget // job.n_scenarios)]

    def _conclude(self, job: Job, history: History, rng: np.random.Generator) -> Conclusion:
        return conclude_by_running_means(job, history, rng)


def survivors(job: Job, history: History, size: int) -> Array:
    """Positions, rising, of the ``size`` highest running means among those priced last."""
    count, mean, _ = running_moments(job.n_scenarios, history)
    alive = np.flatnonzero(count == count.max())
    return np.sort(alive[worst_first(mean[alive])[:size]])


def conclude_by_running_means(job: Job, history: History, rng: np.random.Generator) -> Conclusion:
    """The paper's estimate, with an interval that allows for what it may have dropped."""
    count, mean, scatter = running_moments(job.n_scenarios, history)
    tail = survivors(job, history, math.ceil(job.tail))
    return posterior.around(
        posterior.conclude(job, history, rng),
        float(tail_mean(mean[tail], job.tail)),
        mean,
        np.sqrt(scatter / (count - 1) / count),
        tail[worst_first(mean[tail])],
    )
