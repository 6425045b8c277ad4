"""Many solves on one runner: batches, comparisons, multistart and sweeps."""
