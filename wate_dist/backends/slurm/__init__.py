"""Workers that are Slurm jobs, which the driver submits and cancels."""
