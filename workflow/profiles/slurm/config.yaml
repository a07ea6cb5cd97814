# Snakemake's settings for Slurm. To change them, copy this folder and pass it with --profile.
# What each job asks for (runtime, mem_mb, slurm_partition, slurm_account) is in the study file.
executor: slurm
jobs: 100 # the most in the queue at once
local-cores: 2 # for the cheap steps, on the login node
scheduler: greedy
latency-wait: 60 # seconds for a file to appear on a network file system
slurm-init-seconds-before-status-checks: 5
seconds-between-status-checks: 5
