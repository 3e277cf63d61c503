"""Booking linac courses: the day, linac and minute of every fraction."""
