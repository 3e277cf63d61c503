"""The methods that choose calls and rooms."""
