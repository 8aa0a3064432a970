# cfpdask run study.toml --cluster slurm.yaml     (add --dry-run to see the job script)
jobqueue:
  slurm:
    cores: 16                # a job; each core is one worker
    memory: 32GB             # a job
    walltime: "01:00:00"     # workers retire before this, and new jobs take over
    # queue: compute
    # account: my-project
    # interface: ib0
    # job-script-prologue: ["module load my-solver"]
cfpdask:
  jobs: 4                    # or, to follow the work: {minimum: 0, maximum: 20}
