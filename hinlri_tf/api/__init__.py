"""The functions that users call, with their checks, warnings and results."""
