"""Summaries, their markup, and plots."""
