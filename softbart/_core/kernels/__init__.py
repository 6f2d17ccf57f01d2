"""Passes over the rows: vector kernels, their arrays, and the threads that share a pass."""

__all__: list[str] = []
