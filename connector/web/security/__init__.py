"""Secrets, identity providers and limits."""
