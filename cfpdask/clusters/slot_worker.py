"""What srun starts in an allocation: it finds its share of the node, and keeps a worker there."""

import json
import os
import subprocess
import sys
import time

# A worker ends when it loses the scheduler, and each new one looks for it for a minute.
_MOST_STARTS = 20
_FAILED_START_SECONDS = 20

if __name__ == "__main__":
    with open(sys.argv[1], "rb") as file:
        shares = json.load(file)[os.environ["SLURMD_NODENAME"]]
    environment, memory = shares[int(os.environ["SLURM_LOCALID"]) % len(shares)]
    command = [sys.executable, "-m", "distributed.cli.dask_worker", *sys.argv[2:]]
    for _ in range(_MOST_STARTS):
        started = time.monotonic()
        code = subprocess.call([*command, f"--memory-limit={memory}"], env=os.environ | environment)
        if time.monotonic() - started < _FAILED_START_SECONDS:
            break
    sys.exit(code)
