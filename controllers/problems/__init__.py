"""The optimisation problems, each as an objective and its constraints.

schedule.py has P0, balancing.py has P1 and P2, and dispatch.py has P3. They are written with the
terms in problem.py, and prices enter them in energy_cost.py. docs/method.md has the symbols.
"""
