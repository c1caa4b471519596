"""Saved pickles name `qnfast.network.Network`, so this name must stay."""

from .model.network import Network

__all__ = ["Network"]
