"""Parts that shrink a node."""
