"""The further rules of a clinic with an ion centre."""
