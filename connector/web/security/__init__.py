"""Secrets, identity providers and limits. Nothing here knows the running service."""
