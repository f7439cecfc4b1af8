"""One run: its problem, its plan, its integrators, and the sinks that take its snapshots."""
