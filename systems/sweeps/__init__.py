"""Parameter studies and Monte Carlo runs, in parallel and resumable."""
