"""Storing a source file and restoring it, and deciding whether it is stored already."""
