"""The multi-week plan of a particle centre: treatments, PETs and exams around one beam."""
