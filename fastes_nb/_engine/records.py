"""Priors, policies and unfinished runs as Datasets of plain numbers and text, and back."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from .._checks import Array
from .._job import Request
from .._moments import Moments
from .._neural.policy import NeuralPolicy
from .._policies.auto import Auto
from .._policies.base import Policy
from .._policies.plan import Plan, Uniform
from .._prior import NormalInverseWishart
from .estimator import Estimator, Round
from .labels import label_array
from .result import stamp

_PLAIN_POLICIES = {kind.__name__: kind for kind in (Auto, Plan, Uniform)}


def encode_prior(prior: NormalInverseWishart) -> xr.Dataset:
    return xr.Dataset(
        {
            "prior_mean": ("prior_row", prior.mean),
            "prior_k": prior.k,
            "prior_dof": prior.dof,
            "prior_scale": (("prior_row", "prior_column"), prior.scale),
        },
        attrs=stamp("prior"),
    )


def decode_prior(data: xr.Dataset) -> NormalInverseWishart:
    k, dof = float(data.prior_k), float(data.prior_dof)
    return NormalInverseWishart(data.prior_mean.values, k, dof, data.prior_scale.values)


def encode_policy(policy: Policy) -> xr.Dataset:
    data, settings = xr.Dataset(), vars(policy)
    if isinstance(policy, NeuralPolicy):
        settings, arrays = policy._parts()
        data = encode_prior(policy.prior)
        for name, array in arrays.items():
            data[f"network_{name}"] = ([f"{name}_{axis}" for axis in range(array.ndim)], array)
    return data.assign_attrs(
        stamp("policy"), policy_type=type(policy).__name__, policy_settings=json.dumps(settings)
    )


def decode_policy(data: xr.Dataset) -> Any:
    settings = json.loads(data.attrs["policy_settings"])
    if data.attrs["policy_type"] != NeuralPolicy.__name__:
        return _PLAIN_POLICIES[data.attrs["policy_type"]](**settings)
    names = [str(name) for name in data.data_vars if str(name).startswith("network_")]
    arrays = {name.removeprefix("network_"): data[name].values for name in names}
    return NeuralPolicy._from_parts(decode_prior(data), settings, arrays)


def _flat(arrays: Iterable[Array], dtype: type) -> Array:
    return np.concatenate([np.zeros(0, dtype), *(array.ravel() for array in arrays)]).astype(dtype)


def encode_run(run: Estimator) -> xr.Dataset:
    """Requests and blocks of moments are rows of two tables; their arrays are laid end to end."""
    requests = []
    blocks: list[Moments] = []
    for level, current in enumerate(run._rounds):
        for place, request in enumerate(current.requests):
            calls, parts = current.partial.get(place, (0, ()))
            if place in current.answers:
                calls, parts = -1, (current.answers[place],)
            requests.append((level, request, calls, len(parts)))
            blocks.extend(parts)
    request_rows = [(lv, len(r.scenarios), r.n_paths, r.full, c, n) for lv, r, c, n in requests]
    block_rows = [(m.count, m.scatter.ndim, len(m.batch_sizes)) for m in blocks]
    numbers = (array for m in blocks for array in (m.mean, m.scatter, m.batch_means))
    job = run._job
    return (
        encode_policy(run._policy)
        .assign(
            requests=(("request", "request_field"), np.array(request_rows, "i8").reshape(-1, 6)),
            positions=("position", _flat((r.scenarios for _, r, _, _ in requests), np.int64)),
            blocks=(("block", "block_field"), np.array(block_rows, "i8").reshape(-1, 3)),
            batch_sizes=("batch", _flat((m.batch_sizes for m in blocks), np.int64)),
            numbers=("number", _flat(numbers, np.float64)),
        )
        .assign_coords(scenario=label_array(run._labels))
        .assign_attrs(
            stamp("run"),
            budget=job.budget,
            tail=job.tail,
            tolerance=job.tolerance or 0.0,
            seed=str(run._seed),
            levels=len(run._rounds),
            over=int(run._over),
            batch_size=run._batch_size,
            pricer=run._pricer,
        )
    )


class _Tape:
    """Reads consecutive arrays off a flat one."""

    def __init__(self, values: Array) -> None:
        self.values, self.at = values, 0

    def read(self, *shape: int) -> Array:
        start, self.at = self.at, self.at + int(np.prod(shape))
        return self.values[start : self.at].reshape(shape).copy()


def decode_run(data: xr.Dataset) -> Estimator:
    attrs = data.attrs
    run = Estimator(
        data["scenario"].values,
        attrs["budget"],
        policy=decode_policy(data),
        n_worst=attrs["tail"],
        tolerance=attrs["tolerance"] or None,
        rng=int(attrs["seed"]),
    )
    run._batch_size, run._pricer = int(attrs["batch_size"]), str(attrs["pricer"])
    run._over = bool(attrs["over"])
    run._rounds = [Round([]) for _ in range(attrs["levels"])]
    positions, sizes, numbers = (
        _Tape(data[name].values) for name in ("positions", "batch_sizes", "numbers")
    )
    blocks = iter(data["blocks"].values.tolist())
    for level, q, n_paths, full, calls, n_blocks in data["requests"].values.tolist():
        current, parts = run._rounds[level], []
        for _ in range(n_blocks):
            count, ndim, batches = next(blocks)
            mean, scatter = numbers.read(q), numbers.read(*[q] * ndim)
            parts.append(
                Moments(count, mean, scatter, sizes.read(batches), numbers.read(batches, q))
            )
        if calls < 0:
            current.answers[len(current.requests)] = parts[0]
        elif calls:
            current.partial[len(current.requests)] = (calls, tuple(parts))
        current.requests.append(Request(positions.read(q), n_paths, bool(full)))
    return run
