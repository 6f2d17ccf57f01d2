from collections.abc import Sequence

from ..chain import Step
from ..link import Component, Link

class Joint(Step):
    def __init__(
        self, link: Link, components: Sequence[Component], n_linear: int, period: int
    ) -> None: ...
