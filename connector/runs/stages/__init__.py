"""The stages of a run. Each takes what it needs and returns what it made, and none knows of the run.

One that may be stopped half way through its work on the server yields each result as soon as it holds.
"""
