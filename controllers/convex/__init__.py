"""Compiling cvxpy problems once and solving them many times."""
