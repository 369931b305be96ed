"""The derivatives of a diagram's flows and jumps."""
