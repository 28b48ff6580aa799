"""Every way to find the range of a variable, an affine function or a ratio over a polyhedron.

From the cheapest: `propagation.py`, `windows.py` and `enclosure.py` solve no LP. `range_lp.py` is exact, and
`near_zero.py` settles signs with it. `tightening.py` and `dinkelbach.py` narrow a range through the caller's own LP.
"""
