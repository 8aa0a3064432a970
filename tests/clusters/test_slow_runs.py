"""Runs that take much of a job's wall time. SLURM counts in minutes, so jobs here are told less."""

import time

import pytest
from cluster_helpers import ARGUMENTS, cluster_file
from helpers import calls, cli, python_study

import cfpdask as cfp
from cfpdask.clusters.patient_worker import JOB_ENDS

# A worker learns its job's end from this variable.
SHORT_JOB = f'["export {JOB_ENDS}=$(($(date +%s) + 16))"]'


def test_slurm_no_run_is_begun_that_cannot_finish(jobs, tmp_path):
    # The first run takes most of its job, and later ones say which job they are in.
    body = (
        "first = len(open('calls.txt').readlines()) == 1\n"
        f"time.sleep(first * (int(os.environ['{JOB_ENDS}']) - time.time() - 4))\n"
        "open('jobs.txt', 'a').write(os.environ['SLURM_JOB_ID'] + ' ')\nreturn x[0]"
    )
    python_study(tmp_path, body, degrees=[1])
    cluster_file(tmp_path, jobs=1, job_script_prologue=SHORT_JOB)
    cli(*ARGUMENTS, cwd=tmp_path)
    first, second, _ = (tmp_path / "jobs.txt").read_text().split()
    assert first != second
    assert len(calls(tmp_path)) == 3


def test_slurm_a_study_stops_if_no_job_is_long_enough(jobs, tmp_path):
    python_study(tmp_path, "time.sleep(600)")
    cluster_file(tmp_path, jobs=1, job_script_prologue=SHORT_JOB)
    said = cli(*ARGUMENTS, cwd=tmp_path, code=2).stderr
    assert "no job is long enough: the run at x1=" in said
    assert len(calls(tmp_path)) <= 2
    assert not jobs()


def test_a_study_inside_a_job_stops_between_runs_and_resumes(run, tmp_path, monkeypatch):
    body = (
        f"end = int(os.environ.get('{JOB_ENDS}', 0))\n"
        "time.sleep(max(0, end - time.time() - 4))\nreturn x[0]"
    )
    study = python_study(tmp_path, body, degrees=[1])
    with monkeypatch.context() as patch, pytest.raises(cfp.ClusterError, match="submit the same"):
        patch.setenv(JOB_ENDS, str(int(time.time()) + 16))
        cfp.run(study, tmp_path / "out.zarr", workers=1, progress=False)
    assert len(calls(tmp_path)) == 1
    assert run(study)["status"] == 1
    assert len(calls(tmp_path)) == 3
