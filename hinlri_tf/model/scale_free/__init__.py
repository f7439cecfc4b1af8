"""The corrector that a change of units leaves unchanged. The shipped models are of this kind."""
