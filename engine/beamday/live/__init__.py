"""Where the day stands after its events."""
