"""A generated clinic to try every command on."""
