"""Metrics and telemetry: one event for each data point."""
