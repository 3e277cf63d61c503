"""Mending one course at a time, with the fewest changes."""
