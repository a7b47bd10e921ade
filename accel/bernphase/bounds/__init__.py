"""Searches for stochastic bounds: the papers' shifted ones, and optimised ones."""
