"""Chains: the response models as compositions of Gibbs steps, and running them."""

__all__: list[str] = []
