"""The steps that follow a search. Each may ask for further attempts, and returns the result that stands."""
