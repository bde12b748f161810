"""Work on files, with no plant: a model from a trend, and settings from a model."""
