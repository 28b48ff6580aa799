"""What every method shares: settings, the best-first tree, the incumbent, subproblems and the outcome."""
