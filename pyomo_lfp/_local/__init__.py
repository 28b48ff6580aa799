"""Local search, and what else follows from derivatives at one point."""
