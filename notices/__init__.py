"""Reads exchange notices into events. Internal."""
