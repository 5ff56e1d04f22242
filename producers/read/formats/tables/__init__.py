"""Rows under a header."""
