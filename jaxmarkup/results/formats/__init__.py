"""Frames and arrays as text, markup and archives."""
