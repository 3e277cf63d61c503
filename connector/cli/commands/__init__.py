"""One module per command or group of commands. Each has `register(app)` and only light imports."""
