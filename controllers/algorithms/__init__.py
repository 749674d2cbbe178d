"""How the problems are solved: successive linearisation, ADMM, rounding and multi-start."""
