"""Talking to a server or a folder: signing in, searching, paging and sending."""
