"""One LP interface, two engines behind it, and bounds that hold whatever the engines say."""
