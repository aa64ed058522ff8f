"""One run, a level at a time: ask what to price, tell what came back."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._checks import Seed, entropy, positive, stream, text, whole
from .._inference.posterior import Conclusion
from .._job import History, Job, Request, spent
from .._moments import Moments
from .._policies.auto import Auto
from .._policies.base import Policy
from .._tail import tail_size
from . import answers, result
from .labels import as_labels, label_array

#: The first part of a random stream's address says what the stream is for.
PRICING, CONCLUSION, OUTSIDE = range(3)


@dataclass
class Round:
    """One level's requests and the answers so far, by the requests' places."""

    requests: list[Request]
    answers: dict[int, Moments] = field(default_factory=dict)
    #: For a request under way: the calls finished, and their moments.
    partial: dict[int, tuple[int, tuple[Moments, ...]]] = field(default_factory=dict)

    @property
    def complete(self) -> bool:
        return len(self.answers) == len(self.requests)


class Estimator:
    """The run that `estimate` makes, step by step, for a pricer that lives elsewhere.

    Parameters are those of `estimate`. An Estimator can be saved at any point, and go on in
    another process.

    Examples
    --------
    >>> run = Estimator(253, 100_000, rng=0)
    >>> while not run.done:
    ...     table = run.ask()
    ...     run.tell(table.assign(mean=table["position"] + 1.0, std_error=0.0))
    >>> float(run.result().es)
    250.5
    """

    def __init__(
        self,
        scenarios: Any,
        budget: float,
        *,
        policy: Policy | None = None,
        n_worst: float | None = None,
        confidence: float | None = None,
        tolerance: float | None = None,
        rng: Seed = None,
    ) -> None:
        self._labels = as_labels(scenarios)
        self._policy = Auto() if policy is None else policy
        if not isinstance(self._policy, Policy):
            raise TypeError(f"policy must be like Auto(), Uniform() or Plan(q, n), not {policy!r}.")
        if tolerance is not None and (tolerance := positive(tolerance, "tolerance")) >= 1:
            raise ValueError(
                f"tolerance is a fraction of the ES: {tolerance:g}% is written "
                f"tolerance={tolerance / 100:g}."
            )
        n = len(self._labels)
        tail = tail_size(n, n_worst, confidence)
        self._job = Job(n, whole(budget, "budget", least=0), tail, tolerance)
        self._policy._check(self._job)
        self._seed = entropy(rng)
        self._rounds: list[Round] = []
        self._over = False
        #: What `estimate` needs to resume: how requests were cut into calls, and whose they were.
        self._batch_size, self._pricer = 0, ""

    @property
    def done(self) -> bool:
        """Whether the run is over, so that `result` can be called."""
        return self._open_round() is None

    def ask(self) -> pd.DataFrame:
        """The requests of the current level that are still unanswered; none once `done`.

        Returns
        -------
        DataFrame
            One row per request and scenario. ``request`` names the request; its rows are priced
            together, on ``n_paths`` paths made from ``seed``, and are ``shared`` if there are
            several. ``scenario`` is the label and ``position`` its place among all scenarios.
        """
        current = self._open_round() or Round([])
        level, requests = len(self._rounds), current.requests
        # Seeds fit a signed 32-bit integer and avoid 0, which some pricers read as "the clock".
        seeds = 1 + stream(self._seed, OUTSIDE, level).choice(2**31 - 1, len(requests), False)
        waiting = [i for i in range(len(requests)) if i not in current.answers]
        sizes = [len(requests[i].scenarios) for i in waiting]
        positions = np.concatenate([np.zeros(0, int), *(requests[i].scenarios for i in waiting)])
        run = self._name()
        return pd.DataFrame(
            {
                "request": np.repeat([f"{run}-{level}-{i + 1}" for i in waiting], sizes),
                "level": level,
                "scenario": label_array(self._labels)[positions],
                "position": positions,
                "n_paths": np.repeat([requests[i].n_paths for i in waiting], sizes),
                "seed": np.repeat(seeds[waiting], sizes),
                "shared": np.repeat(sizes, sizes) > 1,
            }
        )

    def tell(
        self,
        summary: pd.DataFrame | None = None,
        *,
        paths: Mapping[str, Any] | None = None,
        batch_means: Mapping[str, Any] | None = None,
    ) -> None:
        """Answer some or all of the requests of `ask`, each one whole, in any order.

        If any answer is refused, none is taken.

        Parameters
        ----------
        summary : DataFrame, optional
            Columns ``request``, ``scenario``, ``mean`` and ``std_error``.
        paths : mapping of request to DataFrame or array, optional
            Losses, one row per path. A DataFrame's columns are the scenarios' labels; an array's
            columns follow the rows of `ask`.
        batch_means : mapping of request to DataFrame or array, optional
            Likewise, one row for each of about 100 equal batches of the paths.
        """
        forms: list[tuple[Any, Any]] = [
            (answers.from_summary, None if summary is None else answers.split_summary(summary)),
            (answers.from_paths, paths),
            (answers.from_batch_means, batch_means),
        ]
        if any(given is not None and not isinstance(given, Mapping) for _, given in forms):
            raise TypeError("paths and batch_means map each request's name to its values.")
        if not any(given for _, given in forms):
            raise ValueError("tell got no answer: pass a summary table, paths or batch_means.")
        self._open_round()
        run = self._name()
        taken: dict[int, Moments] = {}
        for reduce, given in forms:
            for name, values in (given or {}).items():
                place = self._place(name, run)
                if place in taken:
                    raise ValueError(f"Request {name} is answered twice.")
                request = self._rounds[-1].requests[place]
                taken[place] = reduce(name, request, self._labels[request.scenarios], values)
        self._rounds[-1].answers.update(taken)

    def result(self) -> xr.Dataset:
        """The result of a finished run; see `estimate`."""
        answer = self._conclusion()
        for message in answer.warnings:
            warnings.warn(message, result.EstimateWarning, stacklevel=2)
        return self._dataset(answer)

    def __repr__(self) -> str:
        state = "done" if self.done else f"at level {len(self._rounds)}"
        return (
            f"<Estimator of {len(self._labels):,} scenarios by {self._policy!r}, {state}, "
            f"{spent(self._history()):,} of {self._job.budget:,} spent>"
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Estimator):
            return NotImplemented
        from .records import encode_run

        self._open_round(), other._open_round()
        return encode_run(self).identical(encode_run(other))

    def _history(self) -> History:
        return [
            [(request, level.answers[i]) for i, request in enumerate(level.requests)]
            for level in self._rounds
            if level.complete
        ]

    def _open_round(self) -> Round | None:
        """The level that awaits answers. The state changes in single steps, so that an interrupt
        at any point leaves a run that can be saved."""
        while not self._over and (not self._rounds or self._rounds[-1].complete):
            history = self._history()
            requests = self._policy._next_level(self._job, history)
            if requests is None:
                self._over = True
            elif spent(history) + sum(r.cost for r in requests) > self._job.budget:
                raise RuntimeError(f"{self._policy!r} asked for more than the budget.")
            else:
                self._rounds.append(Round(requests))
        return None if self._over else self._rounds[-1]

    def _conclusion(self) -> Conclusion:
        if not self.done:
            raise RuntimeError(
                f"Level {len(self._rounds)} is still open: call ask() and tell() until done."
            )
        return self._policy._conclude(self._job, self._history(), stream(self._seed, CONCLUSION))

    def _dataset(self, answer: Conclusion) -> xr.Dataset:
        history = self._history()
        return result.build(self._labels, self._job, self._policy, self._seed, history, answer)

    def _name(self) -> str:
        """A name for the run, so that an answer meant for another one is recognised."""
        job = self._job
        facts = [self._seed, job.budget, job.tail, job.tolerance, repr(self._policy), *self._labels]
        return "run" + hashlib.sha256("\n".join(map(text, facts)).encode()).hexdigest()[:8]

    def _place(self, name: str, run: str) -> int:
        """The place, in the current level, of the request called ``name``."""
        prefix, *numbers = str(name).strip().split("-")
        if prefix == run and len(numbers) == 2 and all(n.isdecimal() for n in numbers):
            level, place = (int(n) - 1 for n in numbers)
            if 0 <= level < len(self._rounds) and 0 <= place < len(self._rounds[level].requests):
                if place in self._rounds[level].answers:
                    raise ValueError(f"Request {name} is already answered; ask() lists the rest.")
                return place
        raise ValueError(f"Request {name} is not one that {run} has made; ask() lists them.")
