"""Reading users' time series."""
