"""Break a night's write at a random step, run again, and check what is on the server."""
