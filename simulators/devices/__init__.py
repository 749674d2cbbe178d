"""The built-in devices, one a file."""
