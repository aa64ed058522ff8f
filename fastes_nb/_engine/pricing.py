"""Answer an Estimator's requests with a Python pricer, one bounded batch at a time.

Each call's random stream has the address (level, request, call), and calls are pooled in that
order, so the result does not depend on who priced what, or when.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from typing import Any, TypeAlias

import numpy as np

from .._checks import Array, some, stream
from .._job import Request
from .._moments import BATCHES, Moments
from .estimator import PRICING, Estimator, Round
from .workers import Workers

Pricer: TypeAlias = Callable[[Array, int, np.random.Generator], Any]

#: Scenario-paths per call: 2 MB of losses.
BATCH_SIZE = 2**18
#: Calls' moments wait in a tuple until there are this many, which keeps pooling cheap.
_POOL_EVERY = 32


class PricerError(RuntimeError):
    """The pricer raised, or returned something other than finite losses of the right shape."""


class _BadLosses(Exception):
    """Raised in a worker with a description and the positions at fault."""


def _price(
    pricer: Pricer, request: Request, n_paths: int, batches: int, seed: int, key: tuple[int, ...]
) -> Moments:
    at, rng = request.scenarios, stream(seed, *key)
    if hasattr(pricer, "_draw_moments"):
        moments: Moments = pricer._draw_moments(at, n_paths, rng, request.full)
        return moments
    losses = np.asanyarray(pricer(at.copy(), n_paths, rng))
    if losses.shape != (n_paths, len(at)):
        wanted = f"(n_paths, len(scenarios)) = {(n_paths, len(at))}"
        raise _BadLosses(f"returned shape {losses.shape} instead of {wanted}", at)
    if losses.dtype.kind not in "fiub":
        raise _BadLosses(f"returned {losses.dtype} values instead of real numbers", at)
    losses = np.ascontiguousarray(np.ma.filled(losses.astype(float, copy=False), np.nan))
    with np.errstate(invalid="ignore", over="ignore"):
        moments = Moments.from_paths(losses, batches, request.full)
    bad = ~np.isfinite(moments.squares)
    if bad.any():
        raise _BadLosses("returned NaN, infinity or losses beyond 1e150", at[bad])
    return moments


def _calls(current: Round, batch_size: int) -> Iterator[tuple[int, int, int, int]]:
    """The calls still to make: the request's place, the call, the request's calls, the paths."""
    for place, request in enumerate(current.requests):
        if place not in current.answers:
            calls = math.ceil(request.n_paths / max(batch_size // len(request.scenarios), 1))
            each, extra = divmod(request.n_paths, calls)
            for call in range(current.partial.get(place, (0,))[0], calls):
                yield place, call, calls, each + (call < extra)


def drive(run: Estimator, pricer: Pricer, batch_size: int, workers: Workers) -> Generator[int]:
    """Price ``run`` to its end, yielding the cost of each call as it is booked."""
    if hasattr(pricer, "_draw_moments"):
        batch_size = run._job.budget
    while (current := run._open_round()) is not None:
        level = len(run._rounds)
        tasks = (
            (pricer, current.requests[i], n, -(-BATCHES // of), run._seed, (PRICING, level, i, c))
            for i, c, of, n in _calls(current, batch_size)
        )
        with closing(workers.map(_price, tasks)) as priced:
            for place, call, calls, n_paths in _calls(current, batch_size):
                request = current.requests[place]
                try:
                    moments = next(priced)
                except Exception as error:
                    raise _explain(error, run, request) from error
                parts = (*current.partial.get(place, (0, ()))[1], moments)
                if call + 1 == calls:
                    current.answers[place] = Moments.pool(parts)
                    current.partial.pop(place, None)
                elif len(parts) == _POOL_EVERY:
                    current.partial[place] = (call + 1, (Moments.pool(parts),))
                else:
                    current.partial[place] = (call + 1, parts)
                yield n_paths * len(request.scenarios)


def booked(run: Estimator) -> int:
    """Scenario-paths priced so far, those of unfinished requests included."""
    total = 0
    for level in run._rounds:
        parts = [m for i, (_, ms) in level.partial.items() if i not in level.answers for m in ms]
        total += sum(m.count * len(m.mean) for m in (*level.answers.values(), *parts))
    return total


def _explain(error: Exception, run: Estimator, request: Request) -> PricerError:
    if isinstance(error, _BadLosses):
        what, at = error.args
    else:
        what, at = f"failed with {type(error).__name__}: {error}", request.scenarios
    return PricerError(
        f"At level {len(run._rounds)}, on the scenarios {some(run._labels[at])}, the pricer {what}"
    )
