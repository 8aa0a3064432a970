import csv
import json
import os
import pty
import subprocess
from contextlib import suppress

import numpy as np
import pytest
from helpers import COMMAND, cli, python_study, write_study

import cfpdask as cfp
from cfpdask.tables.sheet import format_csv


def test_init_run_and_summary(tmp_path):
    (tmp_path / "sparse.py").touch()  # a user's script that hides a package from Dask
    cli("init", "--compare", cwd=tmp_path)
    assert "exists" in cli("init", cwd=tmp_path, code=2).stderr
    plan = cli("run", "study.toml", "--dry-run", cwd=tmp_path).stdout
    assert "4,455 model runs" in plan
    assert not (tmp_path / "results").exists()

    first = cli("run", "study.toml", "--trials", 1, cwd=tmp_path)
    assert "Sobol indices" in first.stdout
    assert "Dashboard: http://127.0.0.1:" in first.stderr
    assert all(
        line.startswith(("ishigami: ", "Dashboard", "Progress beside"))
        for line in first.stderr.splitlines()
    )
    again = cli("run", "study.toml", "--trials", 1, cwd=tmp_path)
    assert (again.stdout, again.stderr) == (
        first.stdout,
        "ishigami: all trials are already stored\n",
    )

    store = "results/ishigami.zarr"
    found = json.loads(cli("summary", store, "--format", "json", cwd=tmp_path).stdout)
    assert found["outputs"]["value"]["sobol_first"]["x2"] == pytest.approx(0.4424, abs=0.01)
    rows = list(
        csv.DictReader(cli("summary", store, "--format", "csv", cwd=tmp_path).stdout.splitlines())
    )
    assert float(rows[-1]["error_median"]) == found["results"][-1]["error"]["median"]


def test_a_terminal_gets_a_bar_with_time_left(tmp_path):
    python_study(tmp_path, "time.sleep(0.2)\nreturn x[0]", trials=2)
    near, far = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    shown = b""
    with subprocess.Popen(
        [*COMMAND, "run", "study.toml"], cwd=tmp_path, stderr=far, env=environment
    ):
        os.close(far)
        with suppress(OSError):
            while chunk := os.read(near, 4096):
                shown += chunk
    assert "━" in shown.decode()
    assert b" left" in shown


def test_exit_codes_and_several_studies(client, tmp_path):
    assert "cannot read none.toml" in cli("run", "none.toml", cwd=tmp_path, code=2).stderr
    assert "no study has begun" in cli("summary", "none.zarr", cwd=tmp_path, code=2).stderr
    good = write_study(tmp_path).rename(tmp_path / "good.toml")
    bad = python_study(tmp_path, "return np.log(x[0] + 0.5)", "max_replacements = 0")
    assert "another study" in cli("run", good, bad, cwd=tmp_path, code=2).stderr
    good.write_text(good.read_text().replace("small", "good"))
    where = ("--scheduler", client.scheduler.address)
    result = cli("run", good, bad, "--out", "all", *where, cwd=tmp_path, code=1)
    assert "returned NaN" in result.stderr
    assert sorted(os.listdir(tmp_path / "all")) == ["good.zarr", "small.zarr"]


def test_runs_made_elsewhere(run, tmp_path):
    study = write_study(tmp_path, degrees=[2, 5], methods=["cfp", "mc"])
    cli("design", study, "--out", "points.csv", cwd=tmp_path)
    points = np.loadtxt(tmp_path / "points.csv", delimiter=",", skiprows=1)
    run(study)
    assert np.array_equal(points, cfp.open_results(tmp_path / "out.zarr", 5)["points"][0, 0])

    def save(points, failed=()):
        rows = [[a, b, a + 2 * b**2, 7] for a, b in points.tolist()]
        for row in failed:
            rows[row][2] = ""
        (tmp_path / "runs.csv").write_text(format_csv(["x1", "x2", "y", "c"], rows))

    def fit(*options):
        result = cli("fit", study, "runs.csv", "--format", "json", *options, cwd=tmp_path)
        return json.loads(result.stdout)["outputs"]

    save(points)
    found = fit("--save", "fit.npz")
    assert found["y"]["mean"] == pytest.approx(2 / 3)
    assert found["y"]["sobol_total"] == pytest.approx({"x1": 15 / 31, "x2": 16 / 31})
    assert found["c"]["sobol_first"] == {"x1": None, "x2": None}
    assert cfp.load_surrogate(tmp_path / "fit.npz")([[1, 1]])[0] == pytest.approx([3, 7])
    save(points[::-1])
    assert fit() == found
    assert "would be lost" in cli("design", study, "--out", "runs.csv", cwd=tmp_path, code=2).stderr
    assert (
        "would be lost"
        in cli("fit", study, "runs.csv", "--save", "runs.csv", cwd=tmp_path, code=2).stderr
    )

    save(points, failed=[3, 4])
    assert "rows 5, 6 have" in cli("fit", study, "runs.csv", cwd=tmp_path, code=2).stderr
    assert fit("--sparse")["y"]["std"] == pytest.approx(found["y"]["std"])
    cli("design", study, "--existing", "runs.csv", "--out", "more.csv", cwd=tmp_path)
    more = np.genfromtxt(tmp_path / "more.csv", delimiter=",", skip_header=1)
    assert np.array_equal(more[:22, :2], points)
    assert np.isnan(more[:, 2]).nonzero()[0].tolist() == [3, 4, 22, 23]


def test_verbose_shows_the_log_and_dasks_warnings(tmp_path):
    body = (
        "if not os.path.exists('once'): open('once', 'w'); os.kill(os.getppid(), signal.SIGKILL)\n"
        "return np.log(x[0] + 0.9)"
    )
    log = cli("run", python_study(tmp_path, body), "--verbose", cwd=tmp_path).stderr
    assert "cfpdask.clusters.base: the scheduler is at tcp://127.0.0.1" in log
    assert "failed: returned NaN" in log
    assert "distributed.nanny" in log
