"""The loop of a run: the agenda, islands, jumps and Zeno detection."""
