"""Files and pictures. This package knows arrays and attributes, but nothing of solves."""
