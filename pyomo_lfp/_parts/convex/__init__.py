"""Parts that need far fewer tangents of convex terms than rounds of cuts do."""
