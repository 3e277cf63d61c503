"""Fetching all that a run needs, and putting it together as a snapshot."""
