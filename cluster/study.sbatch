#!/bin/bash
# A whole study in one allocation, with a worker for each task, or for each model.cores cores.
# With cfpdask on your PATH:
#     sbatch --ntasks=64 study.sbatch study.toml
# If the time runs out, the runs under way finish and are saved: submit it again to resume.
#SBATCH --job-name=cfpdask
#SBATCH --ntasks=4
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00

# exec, so that the signal at the time limit reaches cfpdask and not this shell.
exec cfpdask run --allocation "$@"
