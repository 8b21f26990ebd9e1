"""DNG files: reading them, their tags, and writing them."""
