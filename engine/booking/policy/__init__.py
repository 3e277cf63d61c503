"""What a night does around booking: repair, reservation, notification, and the ranking of offers."""
