"""Statistics over a study's trials."""

import warnings

import numpy as np
import xarray as xr

from ..errors import InputError, warn
from ..store.header import DONE, FAILED, PENDING
from ..store.results import stored_findings

_QUANTILES = {"median": 0.5, "q20": 0.2, "q80": 0.8}


def summarize(results: xr.Dataset) -> xr.Dataset:
    """Aggregate what `run` or `open_results` returned over its finished trials.

    Every quantity gains a dimension `statistic`, with labels mean, median, q20 and q80, in place
    of `trial`. The counts `done`, `failed`, `pending` and `failed_runs` are on (method, degree).
    Warns if any model run has failed, since that can bias the statistics.
    """
    if not isinstance(results, xr.Dataset) or "trial" not in getattr(
        results.get("status"), "dims", ()
    ):
        raise InputError(
            "summarize takes a comparison of methods, from cfpdask.run or cfpdask.open_results"
        )
    status = results["status"]
    summary = xr.Dataset(coords={"statistic": ["mean", *_QUANTILES]}, attrs=results.attrs)
    for name, array in results.data_vars.items():
        if array.dtype.kind == "f" and "trial" in array.dims:
            summary[name] = xr.apply_ufunc(
                _aggregate,
                array.where(status == DONE),
                input_core_dims=[["trial"]],
                output_core_dims=[["statistic"]],
            ).assign_attrs(array.attrs)
    for name, code in (("done", DONE), ("failed", FAILED), ("pending", PENDING)):
        summary[name] = (status == code).sum("trial").drop_attrs()
    if "failed_runs" in results:
        summary["failed_runs"] = results["failed_runs"].sum("trial")
    for note in cautions(results):
        warn(note)
    return summary


def cautions(results: xr.Dataset) -> list[str]:
    """What a reader must know before trusting the statistics."""
    notes = []
    status = results["status"].values
    runs = int(results["failed_runs"].sum()) if "failed_runs" in results else 0
    if runs:
        notes.append(
            f"{runs:,} model run(s) failed. The surrogate is extrapolated where the model fails, "
            "which can bias the statistics"
        )
    if (status == FAILED).any() and "message" in results:
        first = results["message"].values[status == FAILED][0]
        notes.append(
            f"{np.count_nonzero(status == FAILED):,} trial(s) failed and are left out; running "
            f"again retries them. One says: {first}"
        )
    elif runs:
        notes[-1] += f". One cause: {next(filter(None, results['message'].values.flat), '')}"
    validation = results.attrs.get("validation", {})
    if validation.get("failed"):
        notes.append(
            f"{validation['failed']:,} of {validation['points']:,} validation runs failed and are "
            "left out of the error, which can bias it"
        )
    return notes + [finding.text for finding in stored_findings(results.attrs)]


def _aggregate(values: np.ndarray) -> np.ndarray:
    """Over the last axis, ignoring NaN. numpy.nanquantile would loop in Python over a field."""
    ordered, count = np.sort(values, axis=-1), np.count_nonzero(~np.isnan(values), axis=-1)
    position = np.maximum(count - 1, 0)[..., None] * np.array(list(_QUANTILES.values()))
    below, above = (
        np.take_along_axis(ordered, side(position).astype(int), axis=-1)
        for side in (np.floor, np.ceil)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # nothing done yet, or infinite values
        between = np.where(below == above, below, below + (position % 1) * (above - below))
        return np.concatenate([np.nanmean(values, axis=-1, keepdims=True), between], axis=-1)
