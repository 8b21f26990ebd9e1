"""The fields of a payload before its rANS words."""
