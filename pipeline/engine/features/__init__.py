"""Monitors of many columns: field patterns, fixed references, and the wording of their alerts."""
