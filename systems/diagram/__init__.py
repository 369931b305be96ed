"""What a user holds: a diagram, its ports and names, and its parameters."""
