"""The Markov chain of the whole network."""
