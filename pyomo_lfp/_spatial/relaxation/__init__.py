"""The envelope of each ratio, and the LP and MIP over all of them."""
