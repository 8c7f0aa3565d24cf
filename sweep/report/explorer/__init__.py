"""The explorer is the interactive part of the page."""
