"""Ways in besides model files: plain functions, SciPy, AMPL, and other solvers' records."""
