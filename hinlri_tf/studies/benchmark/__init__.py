"""Time to accuracy beside other solvers, and the cost of a step."""
