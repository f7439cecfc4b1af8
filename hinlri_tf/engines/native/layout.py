"""The sizes and offsets on which the kernels and the programs that call them agree."""

LANES = 8  # Numbers in a vector. LLVM splits it to fit the processor's registers.
MOST_TERMS = 4  # The most products of two rows in one sum kernel, and the most single rows.
RADICES = (2, 3, 4, 5, 6, 7, 8, 9, 10, 12)  # The radices for which an FFT pass has a kernel.

# The indices of the 64-bit words through which a team of threads shares a region (see `team.py`):
# the portions not yet claimed and not yet finished, each on a cache line of its own; the region's
# address; its number of portions; the main thread's scratch; the flag that ends the helpers.
UNCLAIMED, UNFINISHED, REGION, PORTIONS, SCRATCH, DISMISSED, TEAM_WORDS = 0, 16, 32, 33, 34, 35, 48
