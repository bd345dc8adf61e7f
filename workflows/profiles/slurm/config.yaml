# Rules declare their own cores, memory and run time, and double the last two at each retry.
executor: slurm
jobs: 200
retries: 2
keep-going: true
rerun-incomplete: true
latency-wait: 60
# If your cluster has no defaults for these, copy this folder and fill them in:
# default-resources:
#   slurm_account: my-account
#   slurm_partition: my-partition
