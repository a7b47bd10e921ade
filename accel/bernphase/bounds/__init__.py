"""Stochastic bounds: proving them, refuting them, and finding the least order that gives one."""
