"""Many random fields, solved and reduced to their statistics."""
