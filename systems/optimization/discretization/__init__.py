"""Optimization flows, discretized by triggers."""
