"""Choosing the number of trees and the prior."""

__all__: list[str] = []
