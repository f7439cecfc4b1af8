"""The native CPU engine: a step is recorded once, and replayed by compiled kernels."""
