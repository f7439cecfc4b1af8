"""The corrector that is tied to the box of length 2 pi: the paper's, and that of older models."""
