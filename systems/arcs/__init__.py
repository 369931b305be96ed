"""The result of a run: signals, events, the reports of monitors, files and exports."""
