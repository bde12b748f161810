"""From evidence to settings that run: design, approval, writing and probation."""
