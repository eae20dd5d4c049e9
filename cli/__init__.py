"""Commands, settings and wiring. Internal."""
