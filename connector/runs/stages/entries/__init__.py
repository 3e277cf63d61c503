"""What a person enters: how it is checked, laid over the server's data, and planned for."""
