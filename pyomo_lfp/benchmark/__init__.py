"""Measurements, as commands. The names in these modules are not part of the public interface."""
