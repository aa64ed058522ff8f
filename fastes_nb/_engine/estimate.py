"""The main job: an Estimator driven to its end by a Python pricer."""

from __future__ import annotations

import os
import warnings
from contextlib import closing
from typing import Any

import xarray as xr

from .._checks import Seed, whole
from .._policies.base import Policy
from .checkpoint import Checkpoint
from .estimator import Estimator
from .labels import label_array
from .pricing import BATCH_SIZE, Pricer, booked, drive
from .progress import Progress, progress_bar
from .result import EstimateWarning
from .workers import Workers


def estimate(
    pricer: Pricer,
    scenarios: Any,
    budget: float,
    *,
    policy: Policy | None = None,
    n_worst: float | None = None,
    confidence: float | None = None,
    tolerance: float | None = None,
    rng: Seed = None,
    workers: int = 1,
    executor: Any = None,
    batch_size: int = BATCH_SIZE,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress = "auto",
) -> xr.Dataset:
    """Estimate the Expected Shortfall of scenarios that are priced by Monte Carlo.

    Parameters
    ----------
    pricer : callable
        ``pricer(scenarios, n_paths, rng)`` takes integer positions and returns losses of shape
        ``(n_paths, len(scenarios))``. A loss is positive. Rows are independent and identically
        distributed, and the columns of one call share their random numbers.
    scenarios : int or sequence
        A count, or one label per scenario: numbers, text or dates.
    budget : int
        Most scenario-paths to spend: ``n_paths * len(scenarios)``, summed over the calls.
    policy : Auto, Uniform, Plan or NeuralPolicy, optional
        How to spend them. The default is ``Auto()``.
    n_worst, confidence : float, optional
        The tail, as in `expected_shortfall`. The default is the worst 6 of 253.
    tolerance : float, optional
        Spend only what it takes for the interval's half-width to be this fraction of the ES.
    rng : int or numpy.random.Generator, optional
        The source of all randomness. The result records the seed that repeats it.
    workers : int
        Processes to price on. The result does not depend on it.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Price there instead. It is left running.
    batch_size : int
        Most scenario-paths per call, and never less than one path. It bounds memory; raise it
        for a pricer that is dear to start. It changes the random streams.
    checkpoint : path, optional
        A file that keeps the finished work. The same call made again goes on from it.
    progress : bool, "auto" or callable
        Show a progress bar; "auto" does so for long runs in a terminal or a notebook. A function
        is called with the share of the budget spent instead.

    Returns
    -------
    xarray.Dataset
        ``es`` with its ``std_error`` and 95% interval ``ci_low`` to ``ci_high``; ``cost``;
        ``loss``, ``loss_error`` and ``selected`` by scenario; ``paths`` by level and scenario.

    Raises
    ------
    PricerError
        If the pricer raises, or returns the wrong shape, NaN or infinity.

    Examples
    --------
    >>> def pricer(scenarios, n_paths, rng):
    ...     return scenarios + 1 + 50 * rng.standard_normal((n_paths, len(scenarios)))
    >>> result = estimate(pricer, 253, budget=1e6, rng=0)
    >>> bool(result.ci_low < 250.5 < result.ci_high), bool(result.std_error < 0.2)
    (True, True)
    """
    if not callable(pricer):
        raise TypeError(f"pricer must be a function of (scenarios, n_paths, rng), not {pricer!r}.")
    run = Estimator(
        scenarios,
        budget,
        policy=policy,
        n_worst=n_worst,
        confidence=confidence,
        tolerance=tolerance,
        rng=rng,
    )
    attach(run, pricer, batch_size)
    pool = Workers(workers, executor)
    store = Checkpoint(checkpoint)
    run = store.resume(run, any_seed=rng is None)
    with (
        progress_bar(progress, run._job.budget, "paths", booked(run)) as bar,
        store.keeping(run) as keep,
        closing(drive(run, pricer, run._batch_size, pool)) as costs,
    ):
        for cost in costs:
            keep()
            bar.update(cost)
    answer = run._conclusion()
    for message in answer.warnings:
        warnings.warn(message, EstimateWarning, stacklevel=2)
    return run._dataset(answer)


def attach(run: Estimator, pricer: Pricer, batch_size: int) -> None:
    """Check that ``pricer`` fits ``run``, and record what a checkpoint must match to resume it."""
    _check_scenarios(pricer, run)
    run._batch_size = whole(batch_size, "batch_size")
    run._pricer = str(getattr(pricer, "fingerprint", ""))


def _check_scenarios(pricer: Pricer, run: Estimator) -> None:
    """The package's own books know their scenarios; any others would be silently mislabelled."""
    own = getattr(pricer, "_scenarios", None)
    if own is None:
        return
    given = label_array(run._labels)
    relabelled = given.dtype.kind == own.dtype.kind == "M" and list(given) != list(own.values)
    if len(given) != len(own) or relabelled:
        raise ValueError(
            f"The book has its own {len(own)} scenarios, and these {len(given)} differ from them. "
            "Pass book.scenarios."
        )
