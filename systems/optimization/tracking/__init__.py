"""Self-triggered tracking of a moving minimizer."""
