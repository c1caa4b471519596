"""The decomposition of Lee and Pollock (1990)."""
