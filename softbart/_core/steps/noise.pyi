from ..chain import Step
from ..link import Link

class Noise(Step):
    def __init__(self, link: Link, scale: float | None) -> None: ...
