"""The width of the CPU's vectors, to which the rows of a kernel's scratch space are padded."""

LANES = 8
