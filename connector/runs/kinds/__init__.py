"""What each kind of run does with the stages."""
