"""Files and pictures. It knows arrays and attributes, not solves."""
