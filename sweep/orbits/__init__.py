"""This package reads each kind of orbit file, and gives satellites' positions in GPS time."""
