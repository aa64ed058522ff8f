"""Run tasks here, on local cores or on a cluster, and hand back their results in order."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from typing import Any, TypeVar

from .._checks import whole

T = TypeVar("T")

_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


class Workers:
    """Where tasks run. An executor that the caller owns is used and never shut down."""

    def __init__(self, workers: int = 1, executor: Any = None) -> None:
        self.count = whole(workers, "workers", most=100_000)
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise TypeError("executor must be a concurrent.futures executor or a Dask Client.")
        self.executor = executor

    def map(self, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]]) -> Generator[T]:
        """``function(*task)`` for each task, in order, with few tasks in flight."""
        if self.executor is None and self.count == 1:
            yield from (function(*task) for task in tasks)
            return
        executor, count, options = self._executor()
        flying: deque[Any] = deque()
        try:
            for task in tasks:
                flying.append(executor.submit(function, *task, **options))
                if len(flying) > 3 * count:
                    yield flying.popleft().result()
            while flying:
                yield flying.popleft().result()
        finally:
            for future in flying:
                future.cancel()

    def _executor(self) -> tuple[Any, int, dict[str, Any]]:
        """The executor, how many tasks it runs at once, and the options of its ``submit``."""
        executor = self.executor
        if executor is None:
            from loky import get_reusable_executor

            limits = dict.fromkeys(_THREAD_LIMITS, "1")
            return get_reusable_executor(self.count, timeout=60, env=limits), self.count, {}
        if hasattr(executor, "nthreads"):
            # Dask would otherwise hash every argument, to merge calls that look identical.
            return executor, max(sum(executor.nthreads().values()), self.count), {"pure": False}
        size = getattr(executor, "_max_workers", None) or os.cpu_count() or 1
        return executor, max(size, self.count), {}
