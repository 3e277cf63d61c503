"""The end of a run: its log, the report made from it, and where that goes and how long it stays."""
