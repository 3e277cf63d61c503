"""The `fractio` command."""
