"""Experiments: the plans, the guard around them and the runner that drives them."""
