"""Stochastic Petri nets with any firing times.

The `markings` are explored once. Each time gets a chain from `fitting.stand_ins`, and `expansion` builds the chain
whose states are a marking and the phases of its `clocks`. The `measures` are taken on that chain, and `refinement`
improves the stand-ins until they settle.
"""
