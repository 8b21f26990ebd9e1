"""One tile to bytes and back: its kind, value map, transform and coder."""
