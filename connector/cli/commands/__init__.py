"""One module per command or group of commands. Each has only light imports, so that --help is quick."""
