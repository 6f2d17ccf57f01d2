"""Treatment effects. This package builds on the others, and none of them knows of it."""

from .estimation import causal

__all__ = ["causal"]
