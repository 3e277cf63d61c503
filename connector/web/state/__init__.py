"""What a running service keeps between requests, and the work that it hands to its worker."""
