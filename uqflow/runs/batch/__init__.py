"""Runs in the jobs of Slurm or PBS, each job a Dask worker that makes one run at a time."""
