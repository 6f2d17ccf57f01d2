BETA_RANGE: tuple[float, float]
