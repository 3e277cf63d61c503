"""From orders and their appointments to courses: what is ordered, given and still to book."""
