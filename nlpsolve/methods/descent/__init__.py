"""Parts shared by the active-set, conjugate-gradient, sequential and trust-region methods."""
