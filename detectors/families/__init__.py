"""What related methods share."""
