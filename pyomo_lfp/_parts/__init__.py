"""The parts of the default method. Each has a name, a row in `_default/table.py`, and an off switch."""
