"""The speed benchmark: jde beside its peers, on the same core and the same work."""
