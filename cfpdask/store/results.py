"""Reading a store, also while a study writes to it."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError, StoreError, suggestion
from ..outputs import UNNAMED, layout_from_json
from ..polynomials.space import Space
from ..study.input_tables import stored_inputs
from ..surrogates.least_squares import is_constant
from ..surrogates.surrogate import Surrogate
from .folder import Folder
from .header import DONE, PENDING, read_header
from .schema import output_suffixes

_LARGEST_LOADED = 50_000_000


def open_results(store: str | os.PathLike[str], degree: int | None = None) -> xr.Dataset:
    """A store's statistics on (method, degree, trial), with NaN for trials that are not done.

    With `degree`, that degree's points, weights, values, coefficients and failures instead, read
    as they are used; there only `status` says which trials are done.

    xarray's `sel` has a keyword `method` of its own, so write `.sel({"method": "cfp"})`.
    """
    folder = Folder(store)
    if read_header(folder) is None:
        raise StoreError(f"no study has begun in {folder.name}: check the path, or run the study")
    root = _open(folder, None)
    # The status is written last, so it is read first: whatever it calls done is then there.
    with folder.explaining("read"):
        status = root["status"].load()
        if degree is not None:
            _require(degree, root["degree"], "degree")
            group = _open(folder, f"degree_{degree}")
            return group.assign(status=status.sel(degree=degree, drop=True)).assign_attrs(
                root.attrs
            )
        for name, array in root.data_vars.items():
            if name == "failed_runs":
                root[name] = array.where(status != PENDING, 0)
            elif array.dtype.kind == "f" and array.nbytes <= _LARGEST_LOADED:
                root[name] = array.where(status == DONE)
        root["message"] = root["message"].load().astype(object)
    return root.sortby("degree")


def open_surrogate(
    store: str | os.PathLike[str],
    method: str | None = None,
    degree: int | None = None,
    trial: int = 0,
    output: str | None = None,
) -> Surrogate:
    """One trial's surrogate: by default of the first method and output, at the highest degree."""
    root = open_results(store)
    method = str(root["method"].values[0]) if method is None else method
    degree = int(root["degree"].max()) if degree is None else degree
    place = {"method": method, "degree": degree, "trial": trial}
    for name, label in place.items():
        _require(label, root[name], name)
    chosen = open_results(store, degree).sel({"method": method, "trial": trial})
    outputs = output_names(root)
    if chosen["status"] != DONE or not outputs:
        raise InputError(f"{store} has no fit for {method}, degree {degree}, trial {trial}")
    if output is not None and output not in outputs:
        raise InputError(f"no output is called {output!r}; {suggestion(output, outputs)}")
    suffix = outputs[output or next(iter(outputs))]

    inputs = stored_inputs(root.attrs["study"], root["input"].values.tolist())
    indices, values = chosen["indices"].values, chosen[f"values{suffix}"].values
    used = indices[:, 0] >= 0
    return Surrogate(
        Space(inputs, indices[used]),
        chosen[f"coefficients{suffix}"].values[used],
        root[f"loo_error{suffix}"].sel(place).values[()],
        is_constant(values.reshape(len(values), -1)),
    )


def output_names(results: xr.Dataset) -> dict[str, str]:
    """Each output's name, and what it adds to its arrays' names."""
    layout = layout_from_json(results.attrs.get("outputs", []))
    return {name or UNNAMED: suffix for name, suffix in output_suffixes(layout).items()}


def _open(folder: Folder, group: str | None) -> xr.Dataset:
    opener: Callable[..., xr.Dataset] = xr.open_zarr
    with folder.explaining("read"):
        dataset = opener(folder.zarr_store(read_only=True), group=group, chunks=None, zarr_format=3)
    labels = {name: dataset[name].values.astype(object) for name in ("method", "input")}
    return dataset.assign_coords(labels)


def _require(label: Any, known: xr.DataArray, name: str) -> None:
    if not np.any(known.values == label):
        cure = suggestion(label, map(str, known.values))
        raise InputError(f"the store has no {name} {label!r}; {cure}")
