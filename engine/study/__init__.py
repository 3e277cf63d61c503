"""Studies of a clinic over time: synthetic clinics, replays and what-ifs."""
