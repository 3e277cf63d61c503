"""Files as grids of cells, and cells as values."""
