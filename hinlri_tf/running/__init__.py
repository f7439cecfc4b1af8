"""One run: its problem, its plan, the march, and the sinks that take its snapshots."""
