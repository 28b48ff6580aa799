"""Ratios over binaries that share few of them: an exact MIP in the reciprocals of the denominators."""
