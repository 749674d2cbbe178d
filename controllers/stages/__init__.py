"""The day-ahead and intraday stages, and the check of set-points before they are sent."""
