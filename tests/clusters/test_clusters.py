import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import (
    ROOT,
    Launched,
    assert_same_numbers,
    calls,
    cli,
    count_done,
    python_study,
    require,
    wait_until,
    write_study,
)

import cfpdask as cfp
from cfpdask.clusters.jobqueue_file import JobqueueFile


def test_a_cluster_that_exists_is_used_and_left_running(client, tmp_path):
    address = client.scheduler.address
    (tmp_path / "scheduler.json").write_text(f'{{"address": "{address}"}}')
    for trials, option in enumerate(
        [("--scheduler", address), ("--scheduler-file", "scheduler.json")], 1
    ):
        cli("run", write_study(tmp_path, trials=trials), *option, cwd=tmp_path)
        assert count_done(tmp_path / "results" / "small.zarr") == trials
    assert client.submit(abs, -1).result() == 1


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("slurm", ["#SBATCH -t 01:00:00", "#SBATCH --cpus-per-task=16"]),
        ("pbs", ["#PBS -l walltime=01:00:00", "#PBS -l select=1:ncpus=16:mem=30GB"]),
        ("lsf", ["#BSUB -W 01:00", "#BSUB -n 16", "#BSUB -M 32000"]),
    ],
)
def test_the_shipped_files_make_sound_job_scripts(tmp_path, kind, lines):
    from distributed import Security

    file = JobqueueFile(ROOT / "cluster" / f"{kind}.yaml")
    security = Security(tls_ca_file="ca.pem", tls_worker_cert="c.pem", tls_worker_key="k.pem")
    script = file.job("tls://127.0.0.1:1", "w", security, dry=True).job_script()
    assert file.tls
    assert set(lines) <= set(script.splitlines())
    for words in ("--nthreads 1", "--nworkers 16", "--lifetime 3300s", "--tls-key k.pem"):
        assert words in script
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)


def cluster_file(folder, jobs="2", **keys):
    keys = {"cores": 1, "memory": "1GB", "scheduler-options": "{host: 127.0.0.1}"} | keys
    keys = {"name": folder.name, "worker-extra-args": "[--host, 127.0.0.1]"} | keys
    body = "".join(f"    {key.replace('_', '-')}: {value}\n" for key, value in keys.items())
    (folder / "cluster.yaml").write_text(f"jobqueue:\n  slurm:\n{body}cfpdask:\n  jobs: {jobs}\n")
    return folder / "cluster.yaml"


@pytest.mark.parametrize(
    ("walltime", "seconds"),
    [("10:00:00", 36_000), ("90", 5400), ("1-12", 129_600), ("50:00", 3000)],
)
def test_workers_retire_before_the_wall_time(tmp_path, walltime, seconds):
    script = JobqueueFile(cluster_file(tmp_path, walltime=walltime)).sample_job.job_script()
    assert f"-t {walltime}\n" in script
    assert f"--lifetime {seconds - 300}s --lifetime-stagger 75s" in script


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"walltme": 5}, "did you mean 'walltime'"),
        ({"memory": "null"}, "memory: missing"),
        ({"jobs": 0}, "cfpdask.jobs"),
        ({"walltime": "soon"}, "walltime"),
        ({"cores": "[1"}, "not valid YAML"),
    ],
)
def test_mistakes_in_a_cluster_file(tmp_path, keys, message):
    with pytest.raises(ValueError, match=message):
        JobqueueFile(cluster_file(tmp_path, **keys))


@pytest.fixture
def jobs(tmp_path):
    """Lists this test's jobs on a real SLURM."""
    usable = "SLURM_CONF" in os.environ and shutil.which("sbatch")
    require(usable, "needs a one-node SLURM and SLURM_CONF; .ci/slurm starts one")

    def jobs(states="PENDING,RUNNING"):
        command = ["squeue", "-h", "-o", "%i", "-n", tmp_path.name, "-t", states]
        return subprocess.check_output(command, text=True).split()

    yield jobs
    subprocess.run(["scancel", "-n", tmp_path.name], check=True)


ARGUMENTS = ("run", "study.toml", "--out", "out.zarr", "--cluster", "cluster.yaml")
GATED = (
    "while os.path.exists('hold') and len(open('calls.txt').readlines()) > 15: time.sleep(0.05)\n"
    "return np.exp(x[0]) * x[1]"
)


def test_slurm_jobs_use_tls_and_a_cancelled_one_is_replaced(jobs, run, tmp_path):
    study = python_study(tmp_path, GATED, trials=4)
    cluster_file(tmp_path)
    (tmp_path / "hold").touch()
    with Launched(*ARGUMENTS, cwd=tmp_path) as launched:
        wait_until(lambda: len(calls(tmp_path)) > 15 and len(jobs("RUNNING")) == 2)
        first = jobs()
        script = subprocess.check_output(
            ["scontrol", "write", "batch_script", first[0], "-"], text=True
        )
        assert "tls://127.0.0.1" in script
        key = Path(re.search(r"--tls-key (\S+)", script)[1])
        assert key.stat().st_mode & 0o077 == 0
        subprocess.run(["scancel", first[0]], check=True)
        wait_until(lambda: set(jobs()) - set(first))
        (tmp_path / "hold").unlink()
        launched.finish(0)
    assert not jobs()
    assert not key.exists()
    run(study, "undisturbed.zarr")
    assert_same_numbers(tmp_path / "out.zarr", tmp_path / "undisturbed.zarr")


def test_slurm_adaptive_jobs_grow_and_retired_workers_are_replaced(jobs, tmp_path):
    body = (
        "open('jobs.txt', 'a').write(os.environ['SLURM_JOB_ID'] + ' ')\ntime.sleep(0.5)\nreturn 1"
    )
    python_study(tmp_path, body, trials=5)
    arguments = "[--host, 127.0.0.1, --lifetime, 9s]"
    cluster_file(tmp_path, "{minimum: 0, maximum: 2}", **{"worker-extra-args": arguments})
    with Launched(*ARGUMENTS, cwd=tmp_path) as launched:
        wait_until(lambda: len(jobs()) == 2)
        launched.finish(0)
    assert len(set((tmp_path / "jobs.txt").read_text().split())) > 2
    assert cfp.open_results(tmp_path / "out.zarr")["failed_runs"].sum() == 0


def test_slurm_waiting_is_shown_and_ctrl_c_cancels_the_jobs(jobs, tmp_path):
    write_study(tmp_path)
    cluster_file(tmp_path, job_extra_directives="[--begin=now+3600]")
    with Launched(*ARGUMENTS, cwd=tmp_path) as launched:
        wait_until(lambda: "waiting in the queue: 2 job(s) (BeginTime)" in launched.output)
        os.killpg(launched.process.pid, signal.SIGINT)
        launched.finish(130)
    assert not jobs()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"queue": "nowhere"}, "invalid partition"),
        ({"walltime": "9-00:00:00"}, "PartitionTimeLimit"),
        ({"python": "/no/such/python"}, "/no/such/python: No such file"),
    ],
)
def test_slurm_refusals_are_passed_on(jobs, tmp_path, keys, message):
    write_study(tmp_path)
    cluster_file(tmp_path, **keys)
    assert message in cli(*ARGUMENTS, cwd=tmp_path, code=2).stderr
    assert not jobs()


def test_slurm_one_allocation_stops_at_the_signal_and_resumes(jobs, run, tmp_path):
    study = python_study(tmp_path, GATED, trials=4)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

    def submit():
        options = ["--parsable", "--ntasks=2", f"--job-name={tmp_path.name}"]
        command = [
            "sbatch",
            *options,
            ROOT / "cluster" / "study.sbatch",
            study,
            "--out",
            "out.zarr",
        ]
        environment = os.environ | {"PATH": path}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip()

    (tmp_path / "hold").touch()
    job = submit()
    wait_until(lambda: len(calls(tmp_path)) > 15)
    subprocess.run(["scancel", "--batch", "--signal=TERM", job], check=True)
    wait_until(lambda: not jobs())
    assert "run the same again to resume" in (tmp_path / f"slurm-{job}.out").read_text()
    (tmp_path / "hold").unlink()
    job = submit()
    wait_until(lambda: not jobs())
    assert "Sobol indices" in (tmp_path / f"slurm-{job}.out").read_text()
    run(study, "undisturbed.zarr")
    assert_same_numbers(tmp_path / "out.zarr", tmp_path / "undisturbed.zarr")
