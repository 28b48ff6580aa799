"""Ranges of variables and functions: by propagation, by a box and a simplex, by LPs and by Dinkelbach's steps."""
