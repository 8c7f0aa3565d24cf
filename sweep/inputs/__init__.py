"""Users' files and arguments are read and checked here, with errors that say where they fail."""
