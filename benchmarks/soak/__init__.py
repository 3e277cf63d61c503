"""Random mixed clinics that live through many nights of the whole pipeline."""
