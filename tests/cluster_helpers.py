"""What the tests of clusters share."""

import os
import subprocess
import sys
from pathlib import Path

from helpers import ROOT

ARGUMENTS = ("run", "study.toml", "--out", "out.zarr", "--cluster", "cluster.yaml")


def cluster_file(folder, jobs="2", kind="slurm", **keys):
    keys = {"cores": 1, "memory": "1GB", "scheduler-options": "{host: 127.0.0.1}"} | keys
    keys = {"name": folder.name, "worker-extra-args": "[--host, 127.0.0.1]"} | keys
    body = "".join(f"    {key.replace('_', '-')}: {value}\n" for key, value in keys.items())
    (folder / "cluster.yaml").write_text(f"jobqueue:\n  {kind}:\n{body}cfpdask:\n  jobs: {jobs}\n")
    return folder / "cluster.yaml"


def submit(folder, *options):
    """Run the folder's study.toml in one allocation. Returns the job's id."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = [
        *("sbatch", "--parsable", f"--job-name={folder.name}", *options),
        *(
            ROOT / "cluster" / "study.sbatch",
            "study.toml",
            "--out",
            "out.zarr",
            "--interface",
            "lo",
        ),
    ]
    environment = os.environ | {"PATH": path}
    return subprocess.check_output(command, cwd=folder, env=environment, text=True).strip()
