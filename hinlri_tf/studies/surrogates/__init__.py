"""Neural PDE solvers, for comparison only. They work in float32 on (re, im) samples."""
