"""The clock, the ways in which a solve can end, what each part has cost, and a background thread."""
