"""The beam-day instances drawn from Table 1 of Stolen et al. (2026)."""
