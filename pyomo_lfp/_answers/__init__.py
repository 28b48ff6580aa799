"""Answers that take many solves: why a model is infeasible, and how two objectives trade off."""
