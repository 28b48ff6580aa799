"""Linear algebra that keeps a sparse matrix sparse, and looks at the clock between steps of bounded work."""
