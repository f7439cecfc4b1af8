"""The commands. Their names and flags are public; the modules' contents are not."""
