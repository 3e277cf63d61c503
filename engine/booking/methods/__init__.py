"""The booking methods. `solve` picks one by its name."""
