"""This package runs work on SLURM: as workers of a live driver (`cluster`), or as a job `array`."""
