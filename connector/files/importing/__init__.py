"""Comparing tables with what the server has, and storing the difference."""
