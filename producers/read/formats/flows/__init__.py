"""Network flows and packet captures."""
