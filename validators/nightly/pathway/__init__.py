"""Rules for what goes with the fractions."""
