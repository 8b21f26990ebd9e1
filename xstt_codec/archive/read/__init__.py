"""Reading an archive: its frames, its table and its checks."""
