"""The stages of a run: recover, read, plan, validate, write and report."""
