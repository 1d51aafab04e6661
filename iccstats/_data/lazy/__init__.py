"""Letting a lazy or distributed engine reduce its own rows."""
