"""Turns a Pyomo model into a problem. Every refusal gets its words here."""
