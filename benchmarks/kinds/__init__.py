"""One module of commands per benchmark. Each imports its adapter only when a command runs."""
