"""Keep a run's finished work in a file, and pick it up again."""

from __future__ import annotations

import os
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from .estimator import Estimator
from .result import EstimateWarning
from .storage import load, save

#: A write follows this many seconds of pricing, and takes no more than a tenth of the time.
_INTERVAL = 1.0


class Checkpoint:
    """The file at ``path``; with None, nothing is kept."""

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self.path = None if path is None else Path(path).expanduser()

    def resume(self, fresh: Estimator, any_seed: bool) -> Estimator:
        """The stored run, if there is one and it is the same job as ``fresh``."""
        if self.path is None or not self.path.exists():
            return fresh
        stored = load(self.path)
        cure = "It is left as it is; choose another path, or delete it to start afresh."
        if not isinstance(stored, Estimator):
            raise ValueError(f"{self.path} is not a checkpoint. {cure}")
        same = {
            "scenarios": list(stored._labels) == list(fresh._labels),
            "budget": stored._job.budget == fresh._job.budget,
            "tail": stored._job.tail == fresh._job.tail,
            "tolerance": stored._job.tolerance == fresh._job.tolerance,
            "policy": stored._policy == fresh._policy,
            "seed": any_seed or stored._seed == fresh._seed,
            "batch_size": stored._batch_size in (0, fresh._batch_size),
            "pricer": stored._pricer == fresh._pricer or not (stored._pricer and fresh._pricer),
        }
        if not all(same.values()):
            differences = ", ".join(name for name, equal in same.items() if not equal)
            raise ValueError(
                f"{self.path} is the checkpoint of another run: it differs in {differences}. {cure}"
            )
        if stored.done and not (stored._pricer and fresh._pricer):
            warnings.warn(
                f"{self.path} holds this run finished, so nothing was priced. "
                "If the pricer has changed since, delete the file.",
                EstimateWarning,
                stacklevel=3,
            )
        stored._batch_size = fresh._batch_size
        return stored

    @contextmanager
    def keeping(self, run: Estimator) -> Iterator[Callable[[], None]]:
        """Write at the start and however the block ends; in between, whenever a write is due."""
        path, due = self.path, 0.0

        def keep(now: bool = False) -> None:
            nonlocal due
            started = time.monotonic()
            if path is not None and (now or started >= due or run._rounds[-1].complete):
                save(run, path)
                due = time.monotonic() + max(_INTERVAL, 10 * (time.monotonic() - started))

        keep(now=True)
        try:
            yield keep
        except BaseException as error:
            if path is not None:
                keep(now=True)
                error.add_note(f"The finished work is in {path}; the same call goes on from it.")
            raise
        keep(now=True)
