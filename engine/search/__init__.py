"""What the planners share: the stopping rule, the compiler, evolution, and going on after an error."""
