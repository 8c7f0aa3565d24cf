"""Where the satellites are: time, frames, and the readers of each kind of orbit file."""
