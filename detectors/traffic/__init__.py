"""Detectors for requests and flows. They need a monitor, which gives them each value's time, visitor and part."""
