"""exdate adjusts listed options and futures for corporate actions. `exdate.engine` is its API."""

__version__ = "1.2.0"
