"""The independent check of every schedule."""
