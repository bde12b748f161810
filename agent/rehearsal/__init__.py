"""Practice where nothing can break: rehearsals and drills on a simulated twin."""

MARK = "REHEARSAL on a simulated plant. Nothing real is connected."
"""Stands on every screen and page of a rehearsal or a drill."""
