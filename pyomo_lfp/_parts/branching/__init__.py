"""Parts that divide a node."""
