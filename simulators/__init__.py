"""Simulated plants with their own PID blocks, in memory or on loopback sockets."""
