"""The program that a `Host` starts: it loads one model, and answers points with results."""

import os
import shutil
import signal
import sys
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path


def guard(line: int, scratch: str) -> None:
    """Fork a process that ends this group when the worker goes, even by SIGKILL.

    A thread could not: a model in compiled code may never let go of the interpreter.
    """
    group = os.getpgrp()
    if os.fork() == 0:
        os.close(line)
        os.setpgid(0, 0)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)
        os.read(0, 1)
        with suppress(OSError):
            os.killpg(group, signal.SIGKILL)
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)


def serve(line: Connection, scratch: Path) -> None:
    from ..outputs import RunFailure
    from .simulator import call, explain

    simulator = line.recv()
    try:
        model = simulator.load(scratch)
    except (Exception, SystemExit) as error:
        line.send(RunFailure(explain(error)))
        return line.recv()  # wait to be ended, so that the failure is not taken for a crash
    line.send(None)
    while True:
        runs = call(model, line.recv(), simulator.vectorized)
        sys.stderr.flush()
        line.send(runs)


if __name__ == "__main__":
    descriptor, folder = int(sys.argv[1]), sys.argv[2]
    signal.pthread_sigmask(signal.SIG_SETMASK, [])
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    os.set_inheritable(descriptor, False)
    guard(descriptor, folder)
    with suppress(OSError):  # when memory runs out, Linux should pick the model and not the worker
        Path("/proc/self/oom_score_adj").write_text("1000")
    with suppress(EOFError):
        serve(Connection(descriptor), Path(folder))
