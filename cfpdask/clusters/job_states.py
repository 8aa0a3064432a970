"""Asking SLURM, PBS or LSF what has become of a job."""

import re
import subprocess
from typing import Literal

State = Literal["queued", "running", "refused", "gone", "unknown"]

_QUERIES = {
    "slurm": ["squeue", "--noheader", "--format=%T %r", "--jobs"],
    "pbs": ["qstat", "-f"],
    "lsf": ["bjobs", "-noheader", "-o", "stat"],
}
_NO_SUCH_JOB = re.compile(
    r"Invalid job id|Unknown Job|Job has finished|is not found", re.IGNORECASE
)
_QUEUED = {"PENDING", "CONFIGURING", "REQUEUED", "Q", "H", "W", "PEND", "PSUSP"}
_ENDED = {"COMPLETING", "C", "E", "F", "DONE", "EXIT"}
# SLURM accepts such a job, and then never starts it.
_NEVER = re.compile(
    r"Partition(Config|\w+Limit)|BadConstraints|Invalid\w+|\w+PerJob\w*|\w+NotAllowed"
)


def job_state(kind: str, job_id: str) -> tuple[State, str]:
    """The state, and the batch system's own word for why."""
    try:
        answer = subprocess.run(
            [*_QUERIES[kind], job_id], capture_output=True, text=True, timeout=30, check=False
        )
    except (OSError, subprocess.TimeoutExpired):
        return "unknown", ""
    if _NO_SUCH_JOB.search(answer.stderr):
        return "gone", ""
    if answer.returncode:
        return "unknown", ""
    words = (
        re.findall(r"job_state = (\w)", answer.stdout) if kind == "pbs" else answer.stdout.split()
    )
    if not words or words[0] in _ENDED:
        return "gone", ""
    if words[0] not in _QUEUED:
        return "running", ""
    reason = " ".join(words[1:]).replace("None", "")
    return "refused" if _NEVER.fullmatch(reason) else "queued", reason
