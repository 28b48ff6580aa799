"""A few ratios in a large LP: the search runs on the outputs alone, and the LP only answers directions."""
