"""Linear algebra of Markov chains, on which distributions and models are built."""
