"""The beam day: order, room and call-in time of today's particle patients."""
