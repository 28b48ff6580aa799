"""The steps that turn a problem into the one that is searched, and that map its points back."""
