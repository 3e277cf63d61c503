"""What a run did, for people and programs: one model, rendered as HTML, JSON and CSV."""
