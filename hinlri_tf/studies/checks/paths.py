"""Whether `tolerance` is met along a path of noise, on generated problems.

The reference follows the same path with another method and far shorter steps. Seeds from 100,000 up
are for debugging the solver, and the study takes those from 0.
"""

from typing import Any

import numpy as np

from hinlri_tf.api.solution import Solution
from hinlri_tf.api.solve import solve
from hinlri_tf.studies.base import Context, Report, relative
from hinlri_tf.studies.checks import trust

_FINER, _LEAST_STEPS = 16, 2**13  # The reference's steps over the solver's, and their least number.
# By kind, formulas with their noises. The coefficients a, b and s are drawn.
_FORMULAS: dict[str, list[tuple[str, dict[str, str]]]] = {
    "additive and dispersive": [
        ("i*u_t + a*u_xx + b*abs(u)^2*u = s*eta", {"eta": "complex"}),
        ("i*u_t + a*u_xx - b*abs(u)^2*u = s*cos(x)*eta", {"eta": "real"}),
        ("u_t + b*u*u_x + a*u_xxx/9 = s*smooth(eta)", {"eta": "real"}),
        ("u_tt = a*u_xx - b*sin(u) + s*eta", {"eta": "real"}),
    ],
    "additive and dissipative": [
        ("u_t + b*u*u_x = a*u_xx + s*eta", {"eta": "real"}),
        ("u_t = a*laplacian(u) + u - b*u^3 + s*eta", {"eta": "real"}),
        ("u_t = (1 + i)*(a*laplacian(u) + u - b*abs(u)^2*u) + s*eta", {"eta": "complex"}),
        ("u_t + u*u_x + b*u_xx + a*u_xxxx/4 = s*eta*sin(3*t)", {"eta": "uniform"}),
    ],
    "multiplicative": [
        ("i*u_t + a*u_xx + b*abs(u)^2*u = s*eta*u", {"eta": "real"}),
        ("u_t = a*u_xx + b*u*(1 - u^2) + s*smooth(eta)*u", {"eta": "real"}),
        ("u_t = a*u_xx/9 + s*(b + u)*eta", {"eta": "real"}),
    ],
    "uniform": [
        ("i*u_t + a*laplacian(u) + b*abs(u)^2*u = 3*s*cos(x)*eta*u", {"eta": "uniform"}),
        ("u_t = a*u_xx - b*u^3 + 3*s*eta*u", {"eta": "uniform"}),
        ("u_t = a*u_xx + s*eta*u_x + b*s*sin(x)*xi*u", {"eta": "uniform", "xi": "uniform"}),
    ],
}


def _drawn(seed: int) -> tuple[str, dict[str, Any]]:
    """A case's kind, and its arguments of `solve` without the tolerance."""
    rng, kind = np.random.default_rng([seed, 5]), list(_FORMULAS)[seed % len(_FORMULAS)]
    formula, noise = _FORMULAS[kind][rng.integers(len(_FORMULAS[kind]))]
    a, b, s, size, phase = rng.uniform([0.2, 0.3, 0.02, 0.3, 0], [1, 1.5, 0.4, 1.3, 6])
    is_plane = "laplacian" in formula and rng.random() < 0.3
    u0 = f"{size}*(cos(x) + sin(2*{'y' if is_plane else 'x'} + {phase})/2 + 0.5)"
    duration, has_events = rng.uniform(0.3, 2), rng.random() < 0.25
    call = {
        "u0": {"u": u0, "u_t": "0"} if "u_tt" in formula else u0,
        "equation": formula,
        "t_final": duration,
        "length": [2 * np.pi] * (1 + is_plane),
        "num_points": 12 if is_plane else int(rng.choice([16, 24, 40])),
        "parameters": {"a": a, "b": b, "s": s},
        "operators": {"smooth": lambda *k: 1 / (1 + k[0] ** 2 / 9)},
        "snapshots": int(rng.choice([3, 5, 11])),
        "events": [(duration / 2, "u = 1.2*smooth(u)")] if has_events else None,
    }
    labels = [kind, "2-D" if is_plane else "1-D"]
    return ", ".join(labels), call | {"noise": noise, "seed": seed, "periodic": True, "workers": 1}


def verified(seed: int) -> trust.Verified:
    """Solves the case of `seed`, and compares its true error with its tolerance."""
    kind, call = _drawn(seed)
    tightest = -2.7 if len(call["noise"]) == 1 else -2.0  # Two noises take the square of the steps.
    tolerance = 10 ** np.random.default_rng([seed, 6]).uniform(tightest, -1.5)

    def errors(found: Solution) -> tuple[float, float]:
        halvings = np.ceil(np.log2(max(_FINER * found.steps, _LEAST_STEPS) / (found.t.size - 1)))
        method = "lawson4" if found.method == "krogstad" else "krogstad"
        truth = solve(**call, dt=found.t[1] / 2**halvings, method=method)
        return max(map(relative, found.u[1:], truth.u[1:])), tolerance

    return trust.verified(kind, lambda: solve(**call, tolerance=tolerance), errors)


def run(context: Context) -> Report:
    cases = trust.for_seeds(verified, range(context.pick(300, 3)), context)
    return trust.summary("The true error over the tolerance, at the worst saved time", cases)
