"""Matplotlib figures, from plain arrays and tables."""
