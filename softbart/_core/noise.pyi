from .chain import Shared, Step

class Noise(Step):
    def __init__(self, shared: Shared, scale: float | None, count: int) -> None: ...
