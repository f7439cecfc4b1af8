"""A problem in plain values, by which a file says what it holds and is told from another's."""

import hashlib
import json
from typing import Any

import numpy as np

from hinlri_tf.model import store
from hinlri_tf.solver.request import Request
from hinlri_tf.solver.statement import Shape
from hinlri_tf.spectral import Box
from hinlri_tf.support.errors import StorageError

_SAMPLED = {1: 4096, 2: 128, 3: 32}  # Points on each axis, at which operators are compared.


def plain(value: Any) -> Any:
    """A number or a text as it is, and an array as its shape and digest."""
    if isinstance(value, str) or value is None:
        return value
    x = np.asarray(value)
    if x.ndim:
        return f"an array {x.shape} with SHA-256 {hashlib.sha256(x.tobytes()).hexdigest()[:16]}"
    return str(x.item()) if np.iscomplexobj(x) else x.item()


def describe(request: Request, shape: Shape | None) -> dict[str, Any]:
    """All that determines a solve's numbers, under the names of its arguments."""
    statement, times = request.statement, request.times
    physics, system = statement.physics, statement.physics.system
    a, b = physics.builtin[1:] if physics.builtin and not system else (None, None)
    if physics.builtin and not system:
        a = physics.builtin[0].default_dispersion if a is None else float(a)
        b = physics.builtin[0].nonlinearity if b is None else float(b)
    box = Box.of((_SAMPLED[len(physics.lengths)],) * len(physics.lengths), False)
    operators = {name: system.multiplier(name, box) for name in system.operators} if system else {}
    even = np.array_equal(times, np.linspace(0, times[-1], times.size))
    model = request.model and np.frombuffer(store.locate(request.model).read_bytes(), np.uint8)
    return {
        "equation": physics.label,
        "length": list(physics.lengths),
        "origin": list(physics.origins),
        "dispersion": a,
        "nonlinearity": b,
        **{f"parameter {name}": plain(x) for name, x in sorted(physics.parameters.items())},
        **{f"operator {name}": plain(x) for name, x in sorted(operators.items())},
        "num_points": list(shape) if shape else "auto",
        **{f"initial {name}": plain(x) for name, x in statement.initial.items()},
        "t_final": float(times[-1]),
        "snapshots": times.size if even else plain(times),
        "dt": request.dt,
        "tolerance": None if request.dt else request.tolerance,
        "method": request.method,
        "model": plain(model),
        "conserve": request.conserve,
    }


def require_same(place: Any, stored: Any, wanted: dict[str, Any]) -> None:
    """Refuses what was made for another problem, and names the differences."""
    wanted, stored = json.loads(json.dumps(wanted)), stored if isinstance(stored, dict) else {}

    def shown(value: Any) -> Any:
        return (
            "not given"
            if value is None
            else ",".join(map(str, value))
            if isinstance(value, list)
            else value
        )

    changes = [
        f"{name} is {shown(stored.get(name))} there, and {shown(wanted.get(name))} here"
        for name in {**wanted, **stored}
        if stored.get(name) != wanted.get(name)
    ]
    if changes:
        raise StorageError(
            f"{place} was made with other settings ({'; '.join(changes[:4])}): "
            "choose another output, or delete it"
        )
