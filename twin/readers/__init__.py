"""Readers of users' series and grid files. Nothing here knows of a scenario."""
