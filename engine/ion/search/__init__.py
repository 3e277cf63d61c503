"""Planning many new courses at once, on arrays."""
