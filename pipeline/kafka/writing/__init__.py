"""Writing to topics: within their limits, and without losing a record in silence."""
