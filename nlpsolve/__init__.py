"""A solver for smooth constrained nonlinear programs."""

__version__ = "1.0.0"
