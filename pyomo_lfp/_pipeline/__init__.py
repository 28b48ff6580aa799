"""A solve from the problem as read to its verdict. `solve.py` lists its steps."""
