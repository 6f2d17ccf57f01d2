"""Which terms feed which link.

A link's terms come in named blocks, and each block becomes one component. The parts of a hurdle,
`scale=`, `linear=` and `varying=` are all lists of blocks, and only this file says which.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Role(NamedTuple):
    """What a forest stands for. Users name it in ``forest=``."""

    heading: str  # of its terms in the summary
    if_absent: str
    part_of: str = ""  # the role that it makes up, together with others


ROLES = {
    "main": Role("Term", "The model has no trees."),
    "varying": Role(
        "Modifier of {varying}", 'The model has no varying coefficient. Fit it with varying="z".'
    ),
    "scale": Role(
        "Term of the noise", 'The model has no forest for the noise. Fit it with scale=".".'
    ),
    "positive": Role(
        "Term of the positive part",
        'The model has no forest for the positive part. Fit it with zeros=".".',
        "main",
    ),
    "zeros": Role(
        "Term of the chance of a zero",
        'The model has no forest for the chance of a zero. Fit it with zeros=".".',
        "main",
    ),
}


class Block(NamedTuple):
    kind: str  # "trees", "smooth", "monotone", "varying", "linear" or "random"
    name: str  # of its component's draws
    terms: Sequence[int]  # their numbers in the design's list of that kind
    role: str = ""  # of a forest
    has_intercept: bool = False


def roles_within(role: str) -> set[str]:
    """A role, and those that make it up."""
    return {role, *(name for name, part in ROLES.items() if part.part_of == role)}


def blocks_by_link(
    forests: Mapping[str, Sequence[int]],
    n_linear: int,
    n_random: int,
    linear_of_zeros: Sequence[int] | None,
    monotone: Sequence[int],
) -> dict[str, list[Block]]:
    """A family's link names its entry. Several links may share one, as a response's classes do."""

    def of_mean(role: str, linear: Sequence[int]) -> list[Block]:
        blocks = [Block("monotone", f"monotone{k}", [k]) for k in monotone]
        if role in forests:
            blocks.append(Block("smooth", "smooth", forests[role], role))
            blocks.append(Block("trees", "main", forests[role], role))
        if "varying" in forests:
            blocks.append(Block("varying", "varying", forests["varying"], "varying"))
        if linear or role not in forests:  # without trees, nothing else carries the level
            blocks.append(Block("linear", "linear", linear, has_intercept=role not in forests))
        return blocks + [Block("random", f"random{k}", [k]) for k in range(n_random)]

    links = {"mean": of_mean("main" if linear_of_zeros is None else "positive", range(n_linear))}
    if linear_of_zeros is not None:
        links["zeros"] = of_mean("zeros", linear_of_zeros)
    if "scale" in forests:
        links["scale"] = [Block("trees", "scale", forests["scale"], "scale")]
    return links
