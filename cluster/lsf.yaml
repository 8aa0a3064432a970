# cfpdask run study.toml --cluster lsf.yaml     (add --dry-run to see the job script)
jobqueue:
  lsf:
    cores: 16
    memory: 32GB
    walltime: "01:00"        # hours:minutes
    lsf-units: mb            # your site's LSF_UNIT_FOR_LIMITS
    # queue: normal
    # project: my-project
cfpdask:
  jobs: 4
