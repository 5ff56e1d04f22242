"""Finding and reading an event's time."""
