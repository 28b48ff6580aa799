"""The default method: the table that chooses the parts, its conditions, and the one search that runs them."""
