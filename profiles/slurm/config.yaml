# Each of the workflow's jobs as a SLURM job: snakemake --profile profiles/slurm
# An atlas's cube is computed on one node. To spread it over several, see docs/cluster.md.
executor: slurm
jobs: 50
latency-wait: 60
rerun-incomplete: true
nolock: true
keep-going: true

# A job that reaches its time limit is submitted again, and goes on from its finished tiles.
retries: 3

# Without an accounting database the default, sacct, never sees a job end.
slurm-status-command: squeue

default-resources:
  mem_mb: 2000
  runtime: 120
  # slurm_partition: compute
  # slurm_account: my-project

set-threads:
  cube: 16

set-resources:
  cube:
    mem_mb: 16000
    runtime: 720
