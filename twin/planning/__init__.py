"""Answers for operators and planners: a day's plan, a calibration, hosting capacity, siting."""
