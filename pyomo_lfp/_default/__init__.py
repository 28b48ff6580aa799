"""The default method: the table that chooses the parts, and the one search that runs them."""
