"""Whether the models read their fields' descriptions from the source, which takes a fifth of a second."""

wanted = True
"""A process that shows no schema and writes no config may turn this off, before it imports a model."""
