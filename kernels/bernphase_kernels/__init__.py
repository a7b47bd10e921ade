"""Numerical kernels behind bernphase: arrays in, arrays out. Not a public interface."""
