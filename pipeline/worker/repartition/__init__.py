"""Sending each event to the shard of its key, when its producer put it in another partition."""
