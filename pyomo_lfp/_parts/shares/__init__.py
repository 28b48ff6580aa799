"""Many saturating shares of few binaries, as in maximum capture: branch and cut with lifted tangents."""
