"""Counting symbols, and searching the counts for a change: the basis of `sprt`, `sprt_sketch` and `agile`."""
