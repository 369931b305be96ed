"""Online optimization in continuous time."""
