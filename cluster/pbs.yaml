# cfpdask run study.toml --cluster pbs.yaml     (add --dry-run to see the job script)
jobqueue:
  pbs:
    cores: 16
    memory: 32GB
    walltime: "01:00:00"
    # queue: workq
    # account: my-project
    # resource-spec: nodes=1:ppn=16,mem=32gb    # for Torque
cfpdask:
  jobs: {minimum: 0, maximum: 8}
