"""Files of format 2, written by the release that introduced it. Never regenerate them."""

import json
import shutil

import numpy as np
import pytest
from helpers import DATA
from numpy.testing import assert_allclose

import cfpdask as cfp

pytestmark = pytest.mark.filterwarnings("ignore::cfpdask.CfpWarning")


@pytest.fixture
def store(tmp_path):
    """It ended at 24 runs, and was stopped two runs into going on to 30."""
    shutil.unpack_archive(DATA / "store-v2.zip", tmp_path)
    return tmp_path / "v2.zarr"


def test_it_opens_whole_and_its_surrogates_give_what_they_gave(store):
    runs = cfp.open_runs(store)
    done = runs["status"].values == 1
    assert (runs.attrs["format_version"], runs.sizes["run"]) == (2, 24)
    assert_allclose(runs["values_profile"][done, 0], runs["points"][done, 0] ** 2)
    assert "too hot" in runs["failure_cause"].values[~done][0]
    then = json.loads(store.with_name("v2.json").read_text())
    pairs = [
        (name, cfp.open_surrogate(store, output=name)) for name in ("load", "ridge", "profile")
    ]
    for name, surrogate in [*pairs, ("load", cfp.load_surrogate(store.with_name("v2.npz")))]:
        assert_allclose(surrogate(then["points"]), then[name]["values"], atol=1e-5)
        assert_allclose(
            surrogate.uncertainty(then["points"]), then[name]["uncertainty"], 0.05, 1e-5
        )
        assert_allclose(
            [surrogate.mean, surrogate.error], [then[name]["mean"], then[name]["error"]]
        )


def test_it_resumes_from_its_journal(run, store, tmp_path):
    before = cfp.open_runs(store)["points"].values
    assert_allclose(run(tmp_path / "v2.toml", "v2.zarr")["mean_profile"], [1 / 3, -1], atol=1e-3)
    after = cfp.open_runs(store)["points"].values
    assert len(after) == 30
    assert np.array_equal(after[:24], before)
    assert (tmp_path / "calls.txt").read_text() == "...."
