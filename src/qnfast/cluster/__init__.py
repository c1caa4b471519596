"""Small Markov chains over pairs and triangles of stations, coupled by conditional rates."""
