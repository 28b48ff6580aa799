"""The best-first tree and the incumbent, shared by every method."""
