"""Rewrites a problem into the form that the methods take, and maps points back."""
