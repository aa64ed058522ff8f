"""The default policy: screen on shared paths, average on independent ones, weigh all the paths."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .._checks import stream, whole
from .._inference import posterior
from .._inference.evidence import weigh
from .._inference.posterior import Conclusion
from .._job import History, Job, Request, spent
from . import allocation
from .base import Policy, require_budget

#: Fewest paths per scenario at the first level, and the most when a tolerance sets the pace.
_LEAST_FIRST, _FIRST_FOR_TOLERANCE = 16, 512
#: Levels that may follow the planned ones while a tolerance is unmet and budget is left.
_TOP_UPS = 3


@dataclass(frozen=True)
class Auto(Policy):
    """The default policy. It needs no prior and no tuning, and serves any tail.

    Parameters
    ----------
    levels : int
        Rounds of pricing, from 2 to 12. With a ``tolerance`` the run may stop sooner, or add up
        to three short levels if the last one just misses it.
    shared_only : bool
        Make every level one set of scenarios on the same paths, for pricers that cannot do
        otherwise. The error is larger when the worst scenarios are positively correlated.
    """

    levels: int = 4
    shared_only: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "levels", whole(self.levels, "levels", 2, 12))
        object.__setattr__(self, "shared_only", bool(self.shared_only))

    def _check(self, job: Job) -> None:
        require_budget(self, job, 2 * _LEAST_FIRST * job.n_scenarios)

    def _next_level(self, job: Job, history: History) -> list[Request] | None:
        everyone = np.arange(job.n_scenarios)
        if not history:
            return [Request(everyone, self._first_paths(job))]
        left, to_go = job.budget - spent(history), self.levels - len(history)
        if job.tolerance is not None and len(history) > 1:
            so_far = posterior.conclude(job, history, stream(0))
            # The margin covers the few percent by which the final draws may differ.
            if _meets(so_far, 0.95 * job.tolerance):
                return None
            if -_TOP_UPS < to_go < 1 and left > 0.01 * job.budget:
                to_go = 1
        if to_go < 1:
            return None

        evidence = weigh(job.n_scenarios, history)
        exhaust = job.tolerance is None
        if evidence.path_variance.any():
            job = self._aimed(job, history)
            contest = allocation.contest(job, history, evidence)
            if contest.at.size:
                if self.shared_only:
                    return allocation.all_shared(contest, left, to_go, exhaust)
                if to_go == 1:
                    return allocation.finish(contest, left, exhaust)
                return allocation.screen(contest, left, to_go)
        # No contender has shown any noise, but a rare payoff may not have come up yet.
        each = left // job.n_scenarios // to_go**2
        each = each if exhaust else min(each, 8 * _FIRST_FOR_TOLERANCE)
        return [Request(everyone, each)] if each >= 2 else []

    def _conclude(self, job: Job, history: History, rng: np.random.Generator) -> Conclusion:
        answer = posterior.conclude(job, history, rng)
        if job.tolerance is None or _meets(answer, job.tolerance):
            return answer
        capped = spent(history) >= 0.99 * job.budget
        cause = "The budget ran out" if capped else "The levels ran out"
        message = (
            f"{cause} before the tolerance of {job.tolerance:g} was met: the interval's "
            f"half-width is {(answer.ci_high - answer.ci_low) / 2:.4g} on an ES of "
            f"{answer.es:.4g}. Raise the {'budget' if capped else 'levels'} or the tolerance."
        )
        return replace(answer, warnings=(*answer.warnings, message))

    def _first_paths(self, job: Job) -> int:
        """The first level is chosen blind. A richer budget needs a smaller share for it."""
        each = job.budget / job.n_scenarios
        # With four levels: 22% at 400 paths per scenario, and 5% at 40,000. Fewer take more.
        share = (0.22 * (400 / each) ** 0.33) ** ((self.levels - 1) / 3) ** 0.55
        paths = max(int(min(share, 0.5) * each), _LEAST_FIRST)
        return paths if job.tolerance is None else min(paths, _FIRST_FOR_TOLERANCE)

    def _aimed(self, job: Job, history: History) -> Job:
        """Each top-up aims lower than the level that missed."""
        misses = len(history) - self.levels + 1
        if job.tolerance is None or misses < 1:
            return job
        return replace(job, tolerance=job.tolerance * 0.85**misses)


def _meets(answer: Conclusion, tolerance: float) -> bool:
    return answer.ci_high - answer.ci_low <= 2 * tolerance * abs(answer.es)
