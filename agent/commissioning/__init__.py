"""From an empty folder to a rehearsed site."""
