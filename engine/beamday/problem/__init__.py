"""The day as arrays, and its simulation."""
