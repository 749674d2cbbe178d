"""The built-in controllers, one a file."""
