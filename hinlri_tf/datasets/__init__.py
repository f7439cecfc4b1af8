"""Training data: random fields, references, records and shards."""
