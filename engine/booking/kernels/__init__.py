"""The compiled rules and placements that every method shares."""
