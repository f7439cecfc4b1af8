"""This package's checks of itself."""
