"""Parts that bound a node by something stronger than its LP."""
