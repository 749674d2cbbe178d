"""From cvxpy to a solver: compile a problem once, add rows to it, and solve it many times."""
