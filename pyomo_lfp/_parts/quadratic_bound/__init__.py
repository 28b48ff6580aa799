"""A bound on the whole sum of ratios at once, for a small dense LP on which that sum is nearly flat."""
