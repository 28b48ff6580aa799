"""The fractional program as arrays, with the curves, quadratics and helper columns that it may hold."""
