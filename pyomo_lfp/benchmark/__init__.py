"""The benchmark, `python -m pyomo_lfp.benchmark`, and the cross-check against independent answers."""
