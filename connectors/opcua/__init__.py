"""OPC UA: one secure session for each server."""
