"""Solves the parts of a problem that share no variable one by one, and adds them up."""
