"""Camera files that LibRaw unpacks."""
