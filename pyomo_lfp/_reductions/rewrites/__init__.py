"""Exact rewrites of what people type beside ratios, into rows, binaries, ratios and shapes."""
