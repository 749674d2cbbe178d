"""What is computed from run files, without simulating."""
