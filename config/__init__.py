"""The site file: its schema, its loader and the controller presets."""
