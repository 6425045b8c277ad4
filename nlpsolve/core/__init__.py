"""What every part shares: the program, its result, the settings and the errors."""
