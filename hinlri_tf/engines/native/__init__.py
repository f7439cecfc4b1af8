"""The native CPU engine: a step is recorded once, and replayed by compiled kernels.

docs/native_engine.md follows a step through these files, and defines their terms.
"""
