"""What learns from examples and predicts."""
