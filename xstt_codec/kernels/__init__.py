"""Compiled code: how it is made and kept, and the loops that transforms and coders share."""
