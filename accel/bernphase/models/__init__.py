"""Queues and Markov chains: what the approximations are built for."""
