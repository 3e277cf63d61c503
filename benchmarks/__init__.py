"""Benchmarks: thin adapters from public instances onto the engine. Not installed."""
