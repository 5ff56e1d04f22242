"""Reads the usual lines of a log straight into columns. They must give what the readers of single lines give."""
