"""What srun starts in an allocation: it looks up its share of the node, and becomes a worker."""

import json
import os
import sys

if __name__ == "__main__":
    with open(sys.argv[1], "rb") as file:
        shares = json.load(file)[os.environ["SLURMD_NODENAME"]]
    environment, memory = shares[int(os.environ["SLURM_LOCALID"]) % len(shares)]
    command = [sys.executable, "-m", "distributed.cli.dask_worker", *sys.argv[2:]]
    os.execve(command[0], [*command, f"--memory-limit={memory}"], os.environ | environment)
