"""Running a user's model in a process of its own, which may crash, hang or be killed.

The process leads its own group, so ending it also ends whatever the model started.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

import psutil

from ..checks import Floats, format_bytes
from ..outputs import RunFailure
from ..runs import RunTable
from .command import OUTSIDE_SIGNALS, describe_exit
from .simulator import Simulator

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_LEAST_LOAD_SECONDS = 120


class _KilledFromOutside(RunFailure):
    pass


class Host:
    """The process that runs a model for one worker thread.

    It starts at the first run, and again after it dies.
    """

    def __init__(self, simulator: Simulator, memory_limit: int | None = None) -> None:
        self._simulator, self._memory_limit = simulator, memory_limit
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = False
        self.busy_seconds = 0.0  # in runs, not in loading

    def run(self, points: Floats) -> RunTable | None:
        """As `simulator.call`."""
        for last_try in (False, True):
            if self._closed:
                raise InterruptedError("the study has stopped")
            before = self.busy_seconds
            try:
                runs = self._ask(points)
            except RunFailure as failure:
                printed = self._printed()
                self._stop()
                # A cancelled job signals the model too: that says nothing about the point.
                if isinstance(failure, _KilledFromOutside) and not last_try:
                    continue
                failed = RunTable.failed(points, f"{failure}{printed}", self.busy_seconds - before)
                return failed if len(points) == 1 else None
            if runs is not None and runs.causes:
                printed = self._printed()
                runs.causes = {row: cause + printed for row, cause in runs.causes.items()}
            break
        return runs

    def close(self) -> None:
        """Safe from any thread, and in mid-run."""
        self._closed = True
        if (process := self._process) is not None and process.stdin:
            process.stdin.close()  # the guard sees this, ends the group and removes the folder
            with suppress(subprocess.TimeoutExpired):
                process.wait(5)

    def _ask(self, points: Floats) -> RunTable | None:
        timeout = self._simulator.timeout
        if self._process is None:
            self._start()
            self._exchange(self._simulator, timeout and max(timeout, _LEAST_LOAD_SECONDS))
        with suppress(OSError):
            os.truncate(self._log, 0)
        start = time.perf_counter()
        try:
            runs: RunTable | None = self._exchange(points, timeout and timeout * len(points))
        finally:
            self.busy_seconds += time.perf_counter() - start
        return runs

    def _start(self) -> None:
        self._scratch = Path(tempfile.mkdtemp(prefix="cfpdask-"))
        self._log = self._scratch / "stderr"
        self._line, far_end = Pipe()
        arguments = [str(far_end.fileno()), str(self._scratch)]
        with far_end, open(self._log, "ab") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-B", "-m", "cfpdask.models.hosted", *arguments],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=log,
                pass_fds=[far_end.fileno()],
                process_group=0,
                env=ONE_THREAD | dict(os.environ),
            )

    def _exchange(self, request: Any, timeout: float | None) -> Any:
        process = self._process
        assert process is not None
        deadline = time.monotonic() + (timeout or float("inf"))
        with suppress(EOFError, OSError):
            self._line.send(request)
            pause = 0.5  # a look at the memory reads all of /proc, so quick runs are spared it
            while process.poll() is None:
                if self._line.poll(min(pause, max(0, deadline - time.monotonic()))):
                    reply = self._line.recv()
                    if isinstance(reply, RunFailure):
                        raise reply
                    return reply
                if time.monotonic() >= deadline:
                    raise RunFailure(f"timed out after {timeout:g} s")
                if self._memory_limit and _memory(process.pid) > self._memory_limit:
                    raise RunFailure(
                        f"out of memory: it took more than the worker's "
                        f"{format_bytes(self._memory_limit)}; use fewer or larger workers"
                    )
                pause = 0.2
        code = process.wait()
        kind = _KilledFromOutside if -code in OUTSIDE_SIGNALS else RunFailure
        hint = ", perhaps out of memory" if -code == signal.SIGKILL else ""
        raise kind(f"crashed: {describe_exit(code)}{hint}")

    def _printed(self) -> str:
        with suppress(OSError), open(self._log, "rb") as log:
            log.seek(max(0, os.path.getsize(self._log) - 2000))
            lines = log.read().decode(errors="replace").replace("\0", "").strip().splitlines()
            if lines:
                return "; standard error ends:\n" + "\n".join(lines[-10:])
        return ""

    def _stop(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            if process.stdin:
                process.stdin.close()
            self._line.close()
            shutil.rmtree(self._scratch, ignore_errors=True)


def _memory(pid: int) -> int:
    total = 0
    with suppress(psutil.Error):
        leader = psutil.Process(pid)
        for process in (leader, *leader.children(recursive=True)):
            with suppress(psutil.Error):
                total += process.memory_info().rss
    return total
