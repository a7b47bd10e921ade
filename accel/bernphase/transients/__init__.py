"""The probabilities of a Markov chain over time."""
