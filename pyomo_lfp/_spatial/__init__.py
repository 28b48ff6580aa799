"""Spatial branch and bound over the ratios' outputs: the node, its relaxation, and the loop that runs the parts."""
