"""Bounded errors, for `max_error` and `noise`: values are binned, and then coded exactly."""
