"""From changes to writes that are confirmed, and from an import to stored resources."""
