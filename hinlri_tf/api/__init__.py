"""What users call: its checks, its warnings and its results."""
