"""One module for each command's Python function."""
