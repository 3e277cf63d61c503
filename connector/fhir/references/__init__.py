"""Who or what a reference means: patients, orders and machines."""
