"""The search for many ratios or wide ranges. Its bounds come from the whole region, and not from each ratio's box."""
