"""One search on several processes, or on an executor."""
