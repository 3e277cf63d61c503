"""Options for the courses that no plan can book by the rules."""
