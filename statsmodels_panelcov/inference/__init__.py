"""Satterthwaite tests, the bootstrap and the jackknife."""
