"""Runs: the one pipeline from reading to writing, the run store, and the worker."""
