"""Benchmarks for asv, and the speed report of `make bench`."""
