"""What-if studies: their scenarios, where their runs are done, and their page."""
