"""Noise in formulas. In a tree, a noise is a "field" that has no equation of its own."""

from collections.abc import Collection
from typing import Any

from hinlri_tf.language import algebra
from hinlri_tf.language.parser import Node
from hinlri_tf.support import checks

KINDS = ("real", "complex", "uniform")


def checked(given: Any) -> dict[str, str]:
    """A caller's `noise`: the kind of each noise, by name."""
    kinds = checks.mapping("noise", given)
    for name, kind in kinds.items():
        if not isinstance(kind, str) or kind not in KINDS:
            raise ValueError(f'noise {name} must be "real", "complex" or "uniform", not {kind!r}')
    return kinds


def names_in(node: Node | None, noises: Collection[str]) -> set[str]:
    """Those of the names `noises` that a tree holds."""
    return {x for x in noises if node and ("field", (x, 0)) in algebra.leaves(node)}


def require_linear(node: Node, noises: Collection[str]) -> None:
    """Refuses a tree that is not linear in the white `noises`."""
    for part in node.parts:
        require_linear(part, noises)
    noisy = [bool(names_in(part, noises)) for part in node.parts]
    is_linear = node.kind in ("+", "operator") or node.value in ("conj", "real", "imag")
    is_linear |= node.kind in ("*", "/") and noisy in ([True, False], [False, node.kind == "*"])
    if any(noisy) and not is_linear:
        node.fail(
            f"the noise {min(names_in(node, noises))} must enter linearly, since a function or a "
            "product of white noises has no meaning. For a noise with a memory, give it an "
            "equation of its own, as in v_t = -v + eta"
        )
