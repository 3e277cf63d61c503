"""The service: the HTTP API, the admin pages and who may use them."""
