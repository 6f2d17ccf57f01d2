DEFAULT_MIX: dict[str, float]
FIRST_STEPS: tuple[float, float]
