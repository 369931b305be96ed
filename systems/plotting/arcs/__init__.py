"""Pictures of arcs."""
