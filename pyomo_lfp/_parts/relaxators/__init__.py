"""Parts that bound a node by something other than its LP."""
