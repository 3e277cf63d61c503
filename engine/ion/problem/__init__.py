"""What is booked, what the orders ask for, and what a plan costs."""
