from ..chain import Shared
from ..link import Link

class Expanded(Link):
    def __init__(self, shared: Shared, logistic: bool) -> None: ...
