"""The rules of a nightly plan or a repair."""
