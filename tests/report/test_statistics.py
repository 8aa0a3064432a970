import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import cfpdask as cfp
from cfpdask.report import statistics


@pytest.mark.parametrize("at_once", [1, 100, 10**6])
def test_a_summary_in_portions_matches_numpy_and_leaves_the_results_alone(monkeypatch, at_once):
    monkeypatch.setattr(statistics, "_VALUES_AT_ONCE", at_once)
    rng, dims = np.random.default_rng(0), ("degree", "method", "trial")
    done, field = rng.random((3, 2, 11)) < 0.8, rng.normal(size=(3, 2, 11, 5))
    results = xr.Dataset(
        {"status": (dims, done.astype(int)), "mean": ((*dims, "x"), field.copy())},
        coords={"degree": [4, 1, 2], "method": ["mc", "cfp"], "trial": range(11)},
    )
    summary = cfp.summarize(results)["mean"].transpose("statistic", "degree", "method", "x")
    kept = np.where(done[..., None], field, np.nan)
    assert_allclose(summary, [np.nanmean(kept, 2), *np.nanquantile(kept, [0.5, 0.2, 0.8], axis=2)])
    assert summary["degree"].values.tolist() == [4, 1, 2]
    assert (results["mean"].values == field).all()
