"""How any result is shown to a person."""
