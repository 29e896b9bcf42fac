# Dask, on Slurm jobs that it starts and ends by itself.
name: dask
workers: null
address: null
task_timeout: null
no_workers_timeout: null
slurm_jobs: 10
slurm_cores: 8
slurm_memory: null
slurm_time: "01:00:00"
slurm_partition: null
slurm_account: null
slurm_options: null
