"""The JSON API. Each route calls one operation of the service or the tuner."""
