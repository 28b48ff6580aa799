"""The tree, the gap, local search and parallel work, shared by every method."""
