"""What the methods built on Markov chains have in common."""
