"""Experiments, guard, journal and proposals, and the faces that people use them through."""
