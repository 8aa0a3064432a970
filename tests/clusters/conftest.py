import os
import shutil
import subprocess

import pytest
from helpers import require


@pytest.fixture
def jobs(tmp_path):
    """Lists this test's jobs on a real SLURM."""
    usable = "SLURM_CONF" in os.environ and shutil.which("sbatch")
    require(usable, "needs the SLURM that .ci/slurm starts, and SLURM_CONF")

    def jobs(states="PENDING,RUNNING"):
        command = ["squeue", "-h", "-o", "%i", "-n", tmp_path.name, "-t", states]
        plain = {name: value for name, value in os.environ.items() if "SQUEUE" not in name}
        return subprocess.check_output(command, text=True, env=plain).split()

    yield jobs
    subprocess.run(["scancel", "-n", tmp_path.name], check=True)
