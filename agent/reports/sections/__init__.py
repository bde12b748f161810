"""The words and tables of a report, a section at a time."""
