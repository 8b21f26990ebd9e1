"""The layout of an archive: what lies in a store."""
