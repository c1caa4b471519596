"""Choosing buffers."""
