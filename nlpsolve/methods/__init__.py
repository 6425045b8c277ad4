"""The nonlinear methods. Each is a generator of iterates; see `base` and `registry`."""
