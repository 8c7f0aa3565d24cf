"""The analyses that a study can name. Each has a folder, which `record` describes."""
