"""Labels are added here, once: a finished run becomes a Dataset."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from .._checks import Array
from .._inference.evidence import factor_model, running_moments
from .._inference.posterior import Conclusion
from .._job import History, Job, spent
from .._policies.base import Policy
from .._version import FORMAT_VERSION, __version__
from .labels import label_array


class EstimateWarning(UserWarning):
    """A result needs care. The same text is in its ``warnings`` attribute."""


def stamp(kind: str) -> dict[str, str | int]:
    """The attributes that every stored object carries."""
    return {"kind": kind, "package_version": __version__, "format_version": FORMAT_VERSION}


def paths_table(n_scenarios: int, history: History) -> Array:
    """Paths added, by level and scenario."""
    paths = np.zeros((len(history), n_scenarios), dtype=np.int64)
    for row, level in zip(paths, history):
        for request, _ in level:
            row[request.scenarios] += request.n_paths
    return paths


def build(
    labels: pd.Index, job: Job, policy: Policy, seed: int, history: History, answer: Conclusion
) -> xr.Dataset:
    n = job.n_scenarios
    selected = np.zeros(n, dtype=bool)
    selected[answer.selected] = True
    steps = [running_moments(n, history[: level + 1]) for level in range(len(history))]
    count, mean, scatter = (np.array(part) for part in zip(*steps))
    seen = np.where(count > 1, count, np.nan)
    variance = scatter / (seen - 1)

    first = next(moments for level in history for _, moments in level)
    loading = np.zeros((n, 1))
    if len(first.batch_sizes) >= 8 and factor_model(first)[0].size:
        deviation = np.sqrt(first.variance)
        loading = factor_model(first)[0] / np.where(deviation > 0, deviation, 1)[:, None]

    attrs: dict[str, object] = {
        **stamp("result"),
        "policy": repr(policy),
        "tail": job.tail,
        "budget": job.budget,
        "seed": str(seed),
        "warnings": "\n".join(answer.warnings),
    }
    if job.tolerance is not None:
        attrs["tolerance"] = job.tolerance
    by_level = ("level", "scenario")
    return xr.Dataset(
        {
            "es": answer.es,
            "std_error": answer.std_error,
            "ci_low": answer.ci_low,
            "ci_high": answer.ci_high,
            "cost": np.int64(spent(history)),
            "loss": ("scenario", answer.loss),
            "loss_error": ("scenario", answer.loss_error),
            "selected": ("scenario", selected),
            "paths": (by_level, paths_table(n, history)),
            "running_loss": (by_level, np.where(count > 0, mean, np.nan)),
            "running_error": (by_level, np.sqrt(variance / seen)),
            "path_std": ("scenario", np.sqrt(variance[-1])),
            "path_loading": (("scenario", "mode"), loading),
        },
        coords={"scenario": label_array(labels), "level": np.arange(1, len(history) + 1)},
        attrs=attrs,
    )
