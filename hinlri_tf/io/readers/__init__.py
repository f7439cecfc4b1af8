"""Readers of the files in which people keep their fields and tables."""
