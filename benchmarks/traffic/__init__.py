"""The default monitors on real web logs and flows, as they are and with planted incidents."""
