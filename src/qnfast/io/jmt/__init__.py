"""Models of Java Modelling Tools. What the model cannot express is refused by name."""

from .model import read_jmt

__all__ = ["read_jmt"]
