"""Reading users' grids."""
