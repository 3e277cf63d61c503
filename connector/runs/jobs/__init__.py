"""The service's background: timers, the queue's worker and its processes."""
