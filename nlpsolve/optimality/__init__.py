"""Whether a point is a solution. The driver and `verify` ask the same questions here."""
