"""From expressions to a program with exact sparse derivatives, one shape of term at a time."""
