"""Parts that cut off the LP's point."""
