"""The symmetries and invariants of formulas; a property counts only if their trees show it."""

import contextlib
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from hinlri_tf.equations.linear import Linear
from hinlri_tf.equations.split_flows import SplitFlow
from hinlri_tf.equations.system import System
from hinlri_tf.language import algebra, functions, symmetries, values
from hinlri_tf.language.parser import Node
from hinlri_tf.language.polynomials import ExpansionError
from hinlri_tf.language.user_functions import Named
from hinlri_tf.language.values import Evaluator
from hinlri_tf.spectral import Box


class Properties:
    """The properties of `system`, whose operators are tested on the modes of a complex `box`.

    `others` are further trees that will be asked about, such as observables.
    """

    def __init__(self, system: System, box: Box, *others: Node) -> None:
        self.system, self._box = system, box
        self._number = Evaluator(lambda node: system.parameters[node.value])
        self._complex = {name for name, x in system.arrays.items() if np.iscomplexobj(x)}
        others += tuple(system.event_trees)
        operators = {x for tree in others for kind, x in algebra.leaves(tree) if kind == "operator"}
        operators |= system.uses("operator")
        self._complex |= {x for x in operators if not system.keeps_real(x, box)}

    def _expander(self, real: Collection[str]) -> symmetries.WithNumbers:
        system = self.system
        fields = {
            x for x in (*system.uses("field"), *system.unknowns) if system.name_of(x) not in real
        }
        fields -= {(name, 0) for name in system.noise}
        fields |= {(name, 0) for name, kind in system.noise.items() if kind == "complex"}
        # A field's highest time derivative is real if the field stays so.
        fields -= {(name, order) for name, order in system.orders.items() if name in real}
        return symmetries.WithNumbers(self._number, self._complex | fields)

    def is_real(self) -> bool:
        """Whether nothing in the formulas can make a complex number of real ones."""
        nodes = algebra.walk(*self.system.trees, *self.system.event_trees)
        numbers = [node.value for node in nodes if node.kind == "number"]
        numbers += self.system.parameters.values()
        numbers += [f.numbers for f in self.system.functions.values() if f.is_complex]
        has_complex_noise = "complex" in self.system.noise.values()
        return (
            not self._complex and not has_complex_noise and not any(map(np.iscomplexobj, numbers))
        )

    def is_real_valued(self, node: Node, real: Collection[str]) -> bool:
        """Whether a tree is real, given that the unknowns named in `real` are."""
        with contextlib.suppress(ExpansionError):
            return not self._expander(real)(node).imag().terms
        return False

    def require_real_arguments(self, trees: Sequence[Node], real: Collection[str]) -> None:
        """Refuses a function of real numbers whose argument may be complex."""
        for node in algebra.walk(*trees):
            is_for_reals = node.kind == "call" and (
                node.value in functions.OF_REALS or isinstance(node.value, Named)
            )
            if is_for_reals and not all(self.is_real_valued(x, real) for x in node.parts):
                values.refuse_complex(node)

    def stays_real(self, starts_real: Collection[str]) -> set[str]:
        """The names of the unknowns that are real at all times."""
        system, real = self.system, set(starts_real)
        while True:
            lost = {
                name for name, order in system.unknowns if system.name_of((name, order)) not in real
            }
            for tree, parts in zip(system.trees, system.parts, strict=True):
                driven = {name for name, order in parts.linear if order == system.orders.get(name)}
                if driven - lost and not self._is_real_equation(tree, real):
                    lost |= driven
            for event in system.events:
                lost |= {
                    x[0] for x, tree in event.trees.items() if not self.is_real_valued(tree, real)
                }
            kept = {system.name_of(x) for x in system.unknowns if x[0] not in lost}
            if kept == real:
                return real
            real = kept

    def _is_real_equation(self, tree: Node, real: Collection[str]) -> bool:
        """Whether a formula is real but for a constant factor, given the real unknowns `real`."""
        with contextlib.suppress(ExpansionError):
            whole = self._expander(real)(tree)
            return not whole.scaled(1 / max(whole.terms.values(), key=abs)).imag().terms
        return False

    def is_driven(self) -> bool:
        """Whether a field can grow by any factor: from zero, or by a varying coefficient."""
        if self.system.uses("name") or self.system.noise:
            return True

        def at_zero(node: Node) -> Any:
            if node.kind == "operator":
                return value(node.parts[0])
            return np.float64(0) if node.kind == "field" else self._number(node)

        value = Evaluator(at_zero)
        return any(value(term) != 0 for term in self.system.nonlinear_terms if term)

    def keeps_mass(self, linear: Linear, real: Collection[str]) -> bool:
        """Whether the integral of |u|^2, summed over the fields, is constant."""
        factors = _uncoupled(linear)
        if self.system.events or self.system.has_additive_noise:
            return False
        if factors is None or any(symbol.real.any() for symbol in linear.symbols):
            return False
        expand = self._expander(real)
        with contextlib.suppress(ExpansionError):
            changes = [
                expand(Node("field", unknown)).conj().scaled(factor) * expand(term)
                for unknown, (factor, term) in zip(
                    self.system.unknowns, self._terms(factors), strict=True
                )
                if term
            ]
            return symmetries.integrates_to_zero(sum(changes, symmetries.ZERO).real())
        return False

    def split_flows(
        self, linear: Linear, nonlinear_terms: list[Node | None]
    ) -> list[SplitFlow] | None:
        """Each unknown's split flow; None if `nonlinear_terms` have no flow for a splitting."""
        factors = _uncoupled(linear)
        if factors is None or not any(nonlinear_terms):
            return None
        pairs = zip(factors, self.system.unknowns, strict=True)
        split_flows = [
            SplitFlow.of(factor, nonlinear_terms[index], unknown)
            for (index, factor), unknown in pairs
        ]
        with contextlib.suppress(ExpansionError):
            known = [
                self._marked(split_flow)
                for split_flow in split_flows
                if split_flow and self._has_flow(split_flow)
            ]
            return known if len(known) == len(split_flows) else None
        return None

    def _has_flow(self, split_flow: SplitFlow) -> bool:
        expand = self._expander(())
        for shear in split_flow.shears:  # A shear may only rotate the phase of each mode.
            unit = self.system.symbol(shear.symbol, self._box) * split_flow.factor
            coefficient = expand(shear.coefficient)
            if (np.real(unit).any() and coefficient.real().terms) or (
                np.imag(unit).any() and coefficient.imag().terms
            ):
                return False
        if split_flow.ratio is None:
            return True
        inner = [
            node.parts[0] for node in algebra.walk(split_flow.ratio) if node.kind == "operator"
        ]
        return all(
            symmetries.is_gauge_invariant(expand(node)) for node in (split_flow.ratio, *inner)
        )

    def _marked(self, split_flow: SplitFlow) -> SplitFlow:
        growth = (
            split_flow.ratio
            and self._expander(())(split_flow.ratio).scaled(split_flow.factor).real().terms
        )
        return split_flow._replace(keeps_modulus=not growth)

    def _terms(self, factors: list[tuple[int, complex]]) -> list[tuple[complex, Node | None]]:
        return [(factor, self.system.nonlinear_terms[index]) for index, factor in factors]


def _uncoupled(linear: Linear) -> list[tuple[int, complex]] | None:
    """For each unknown, the index of the formula that drives it, and the factor on its terms.

    None if the fields are coupled linearly, or if an operator acts on a time derivative.
    """
    found = [[(j, x) for j, x in enumerate(row) if x is not None] for row in linear.forcing]
    if linear.basis or any(len(row) != 1 or np.ndim(row[0][1]) for row in found):
        return None
    return [row[0] for row in found]
