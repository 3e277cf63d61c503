"""The run pipeline, the run store and the worker."""
