"""The sizes and places on which the kernels and the programs that call them agree."""

LANES = 8  # Numbers in a vector. LLVM splits it to fit the processor's registers.
MOST_TERMS = 4  # Products, and single rows, in one sum.
RADICES = (2, 3, 4, 5, 6, 7, 8, 9, 10, 12)

# The words through which a team of threads shares a region, on separate lines of the cache.
UNCLAIMED, UNFINISHED, REGION, PORTIONS, SCRATCH, DISMISSED, TEAM_WORDS = 0, 16, 32, 33, 34, 35, 48
