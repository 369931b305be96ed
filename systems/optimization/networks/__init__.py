"""Distributed optimization by input-feedforward passive agents."""
