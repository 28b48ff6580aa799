"""Arrays, affine functions, every tolerance, and sparse linear algebra that looks at the clock between steps."""
