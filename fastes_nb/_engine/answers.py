"""Check an outside pricer's answers against the requests, and reduce them to moments."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array, some
from .._job import Request
from .._moments import Moments, even_split
from .labels import locate


def from_paths(name: str, request: Request, labels: pd.Index, paths: Any) -> Moments:
    values = _matrix(name, labels, paths)
    if len(values) != request.n_paths:
        raise ValueError(
            f"Request {name} asks for {request.n_paths:,} paths and the answer has "
            f"{len(values):,} rows. Send them all at once, or send batch_means."
        )
    return Moments.from_paths(values, full=request.full)


def from_batch_means(name: str, request: Request, labels: pd.Index, means: Any) -> Moments:
    values = _matrix(name, labels, means)
    batches, least = len(values), min(request.n_paths, 20)
    if not least <= batches <= request.n_paths:
        raise ValueError(
            f"Request {name} needs from {least} to {request.n_paths:,} batch means, and got "
            f"{batches:,}. About 100 serve best."
        )
    sizes = even_split(request.n_paths, batches)
    mean = values[0] + sizes @ (values - values[0]) / request.n_paths
    variance = sizes @ (values - mean) ** 2 / max(batches - 1, 1)
    return Moments(request.n_paths, mean, variance * (request.n_paths - 1), sizes, values)


def from_summary(name: str, request: Request, labels: pd.Index, rows: pd.DataFrame) -> Moments:
    mean, error = _matrix(name, labels, rows.set_index("scenario")[["mean", "std_error"]].T)
    if (error < 0).any():
        raise ValueError(f"Request {name} has a negative std_error for {some(labels[error < 0])}.")
    n = request.n_paths
    if "n_paths" in rows and (pd.to_numeric(rows["n_paths"], errors="coerce") != n).any():
        raise ValueError(f"Request {name} asks for {n:,} paths; the answer's n_paths differs.")
    return Moments(n, mean, error**2 * n * (n - 1), np.zeros(0, int), np.zeros((0, len(labels))))


def split_summary(summary: Any) -> dict[str, pd.DataFrame]:
    """The rows of a table of means and standard errors, by request."""
    if not isinstance(summary, pd.DataFrame):
        raise TypeError(
            "tell takes the table from ask() with the columns mean and std_error added, "
            "or paths={request: values}, or batch_means={request: values}."
        )
    missing = [c for c in ("request", "scenario", "mean", "std_error") if c not in summary]
    if missing:
        raise ValueError(f"The answer lacks the columns {some(missing)}.")
    groups = summary.groupby("request", sort=False, dropna=False)
    return {str(name): rows for name, rows in groups}


def _matrix(name: str, labels: pd.Index, values: Any) -> Array:
    """One column per requested scenario, in the request's order."""
    if isinstance(values, pd.Series):
        values = values.to_frame() if values.name is not None else values.to_numpy()
    if isinstance(values, pd.DataFrame):
        values = values.iloc[:, _order(name, labels, values.columns)]
        values = values.apply(pd.to_numeric, errors="coerce").astype(float)
    matrix = np.array(values, dtype=float, order="C")
    if matrix.ndim == 1 and len(labels) == 1:
        matrix = matrix[:, None]
    if matrix.ndim != 2 or matrix.shape[1] != len(labels):
        raise ValueError(
            f"Request {name} needs one column for each of its {len(labels)} scenarios; "
            f"the answer has shape {matrix.shape}."
        )
    bad = ~np.isfinite(matrix).all(axis=0)
    if bad.any():
        raise ValueError(
            f"Request {name} has missing, infinite or non-numeric values for "
            f"{some(labels[bad])}. Price them again, and send the whole request."
        )
    return matrix


def _order(name: str, labels: pd.Index, given: pd.Index) -> Array:
    places = locate(labels, given)
    foreign = [label for label, place in zip(given, places) if place is None]
    if foreign:
        raise ValueError(f"Request {name} did not ask for the scenarios {some(foreign)}.")
    found = np.array(places, dtype=int)
    seen = np.bincount(found, minlength=len(labels))
    if (seen > 1).any():
        raise ValueError(f"Request {name} is answered twice for {some(labels[seen > 1])}.")
    if not seen.all():
        raise ValueError(
            f"The answer to request {name} is partial: it lacks {some(labels[seen == 0])}. "
            "Send the whole request at once."
        )
    return np.argsort(found)
