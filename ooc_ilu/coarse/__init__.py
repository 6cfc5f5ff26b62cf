"""A coarse level by smoothed aggregation (Vaněk, Mandel and Brezina 1996), with the matrix on disk."""
