"""Every built-in and random initial field."""
