DEFAULT_MIX: dict[str, float]
