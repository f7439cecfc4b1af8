"""The sizes on which the kernels and the programs that call them agree."""

LANES = 8  # Numbers in a vector. LLVM splits it to fit the processor's registers.
MOST_TERMS = 4  # Products, and single rows, in one sum.
RADICES = (2, 3, 4, 5, 6, 8, 9, 10, 12)
