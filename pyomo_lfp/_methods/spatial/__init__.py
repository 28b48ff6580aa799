"""Spatial branch and bound over the ratios' outputs. `node_loop` is the heart, and `registry` lists its parts."""
