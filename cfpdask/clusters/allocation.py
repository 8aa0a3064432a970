"""A worker for each task of the SLURM allocation that this process runs in."""

import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from ..errors import ClusterError, InputError
from .base import Worker
from .networked import NetworkedCluster


class Allocation(NetworkedCluster):
    def __init__(self) -> None:
        if "SLURM_JOB_ID" not in os.environ:
            raise InputError("--allocation works only inside a SLURM job: submit it with sbatch")
        tasks = int(os.environ.get("SLURM_NTASKS", 1))
        self._nodes = int(os.environ.get("SLURM_JOB_NUM_NODES", 1))
        cpus = int(os.environ.get("SLURM_CPUS_PER_TASK", 1))
        megabytes = cpus * int(os.environ.get("SLURM_MEM_PER_CPU", 0))
        megabytes = megabytes or int(os.environ.get("SLURM_MEM_PER_NODE", 0)) * self._nodes // tasks
        self._memory, self._cpus = megabytes << 20, cpus
        super().__init__([Worker(1, self._memory or float("inf"))] * tasks)

    def start(self) -> None:
        self._make_credentials(Path.cwd())
        host = "127.0.0.1" if self._nodes == 1 else socket.gethostname()
        self._start_scheduler({"host": host})
        assert self.security is not None
        tls = self.security.get_tls_config_for_role("worker")
        command = [
            *("srun", f"--ntasks={len(self.planned)}", f"--cpus-per-task={self._cpus}"),
            *("--kill-on-bad-exit=0", "--wait=0"),
            *(sys.executable, "-m", "distributed.cli.dask_worker", self.client.scheduler.address),
            *("--nthreads=1", f"--memory-limit={self._memory}", "--no-dashboard"),
            *("--death-timeout=60", "--dashboard-address=127.0.0.1:0", "--protocol=tls"),
            *(f"--tls-{key.replace('_', '-')}={tls[key]}" for key in ("ca_file", "cert", "key")),
        ]
        self._log = self._cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        try:
            self._step = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=self._log, stderr=subprocess.STDOUT
            )
        except OSError as error:
            raise ClusterError(f"cannot start srun: {error.strerror}") from None
        self._cleanup.callback(self._end_step)

    def poll(self) -> str:
        if self._step.poll() is not None:
            self._log.seek(0)
            lines = self._log.read().decode(errors="replace").splitlines()
            raise ClusterError("the workers have ended; srun says:\n" + "\n".join(lines[-15:]))
        return super().poll()

    def _end_step(self) -> None:
        self._step.terminate()
        try:
            self._step.wait(15)
        except subprocess.TimeoutExpired:
            self._step.kill()
