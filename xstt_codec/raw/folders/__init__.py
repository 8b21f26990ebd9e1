"""Folders of sources: the search for them, and what became of each."""
