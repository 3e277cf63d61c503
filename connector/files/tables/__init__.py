"""Grids as tables: their headers, columns and rows."""
