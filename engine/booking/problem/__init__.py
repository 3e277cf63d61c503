"""From a snapshot to the arrays that the compiled code reads."""
