"""Save and load, as netCDF. A file holds numbers and text only, so loading it runs no code."""

from __future__ import annotations

import os
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr

from .._policies.base import Policy
from .._prior import NormalInverseWishart
from .._version import FORMAT_VERSION
from . import records
from .estimator import Estimator
from .result import stamp


def _unstamped(data: xr.Dataset) -> xr.Dataset:
    data.attrs = {key: value for key, value in data.attrs.items() if key not in stamp("")}
    return data


_DECODERS: dict[str, Callable[[xr.Dataset], Any]] = {
    "result": lambda data: data,
    "experiment": lambda data: data,
    "dataset": _unstamped,
    "prior": records.decode_prior,
    "policy": records.decode_policy,
    "run": lambda data: Estimator._of(records.decode_run(data)),
}


def save(obj: Any, path: str | os.PathLike[str]) -> None:
    """Write a result, an experiment or another Dataset, a policy, a prior or an Estimator.

    The write is atomic: ``path`` holds either what it held before or the whole new file.
    """
    data = _encode(obj)
    path = Path(path).expanduser()
    check_destination(path)
    # A checksum on each array turns silent damage into an error.
    checked = {
        name: {"fletcher32": True, "zlib": array.ndim > 1}
        for name, array in data.data_vars.items()
        if array.ndim and array.size and array.dtype.kind in "fi"
    }
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        data.drop_encoding().to_netcdf(draft, engine="h5netcdf", encoding=checked)
        with open(draft, "rb+") as file:
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def check_destination(path: Path) -> Path:
    """The file that a write to ``path`` would replace, if it can be written."""
    path = path.expanduser().resolve()
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give a file name such as {path / 'run.nc'}.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist; create it first.")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"The folder {path.parent} is not writable; choose another.")
    return path


def _encode(obj: Any) -> xr.Dataset:
    if isinstance(obj, xr.Dataset):
        if obj.attrs.get("kind") in ("result", "experiment") and "format_version" in obj.attrs:
            return obj
        if taken := sorted(obj.attrs.keys() & stamp("").keys()):
            raise ValueError(f"The file's own attributes include {taken}; rename yours.")
        return obj.assign_attrs(stamp("dataset"))
    if isinstance(obj, Estimator):
        return records.encode_run(obj._run)
    if isinstance(obj, Policy):
        return records.encode_policy(obj)
    if isinstance(obj, NormalInverseWishart):
        return records.encode_prior(obj)
    raise TypeError(
        f"save takes a Dataset, a policy, a prior or an Estimator, not {type(obj).__name__}. "
        "The object comes first, then the path."
    )


def load(path: str | os.PathLike[str]) -> Any:
    """Read back what `save` wrote, or a checkpoint. The file is never changed."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    damaged = f"{path} is truncated, damaged or not a fastes_nb file. Restore it, or make it again."
    try:
        data = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)
    except PermissionError:
        raise
    except Exception as error:
        raise ValueError(damaged) from error
    try:
        version = int(data.attrs["format_version"])
        if version <= FORMAT_VERSION:
            return _DECODERS[data.attrs["kind"]](data.drop_encoding())
    except (LookupError, AttributeError, StopIteration, TypeError, ValueError) as error:
        raise ValueError(damaged) from error
    raise ValueError(
        f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
        "Upgrade fastes_nb to open it."
    )
