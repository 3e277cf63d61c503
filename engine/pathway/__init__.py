"""What goes with the fractions: steps, shared resources and chemotherapy."""
