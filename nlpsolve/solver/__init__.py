"""The driver that every method runs under: limits, repairs and the verdict."""
