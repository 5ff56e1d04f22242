"""A real access log with the default monitors: `scan`, `produce` and the worker, each beside a peer."""
