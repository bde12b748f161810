"""The live plant: sampling it, the one door for writes, and the way back."""
