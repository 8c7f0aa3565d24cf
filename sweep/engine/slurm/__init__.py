"""The two ways onto SLURM: workers for a live driver (`pool`), and a job array (`array`)."""
