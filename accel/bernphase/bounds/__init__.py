"""Optimised bounds of few phases, and the checks of a bound that users call."""
