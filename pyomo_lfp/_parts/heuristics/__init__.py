"""Parts that seek feasible points."""
