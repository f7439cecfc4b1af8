"""The flags that say how to solve, which `solve` and `ensemble` share."""

from typing import Any

from absl import flags

from launch import field_flags

DT = flags.DEFINE_float("dt", None, "The longest step. Give this or --tolerance.")
SNAPSHOTS = flags.DEFINE_integer(
    "snapshots", None, "Saved times, ends included; 2 by default, or 21 in an ensemble."
)
_OBSERVE = flags.DEFINE_multi_string(
    "observe", [], "A number to record, as in 'peak=max(abs(u))'; repeat it for more."
)
_OBSERVE_TIMES = flags.DEFINE_list(
    "observe_times",
    None,
    "How often to record them, or a list of times; by default the saved ones.",
)
_PASSED_ON: list[flags.FlagHolder[Any]] = [
    DT,
    flags.DEFINE_float("tolerance", None, "The relative L2 error to reach; 1e-4 without --dt."),
    flags.DEFINE_float(
        "padding", None, "The points of products over the grid's; 1 is collocation."
    ),
    flags.DEFINE_string("method", None, "hinlri, midpoint, krogstad or another scheme."),
    flags.DEFINE_string(
        "model", None, "A run's folder, or untrained; by default the shipped weights."
    ),
    flags.DEFINE_bool("conserve", None, "Whether to restore mass and Hamiltonian every step."),
    flags.DEFINE_bool("periodic", None, "Whether the period is meant: no warnings about the box."),
    flags.DEFINE_integer("workers", None, "The most cores to use; all by default."),
]


def amended(call: dict[str, Any]) -> dict[str, Any]:
    """Arguments of `solve`, with those of these flags that were given, but for --snapshots."""
    call = call | ({} if DT.value is None else {"tolerance": None})  # A demo has one.
    if odd := [entry for entry in _OBSERVE.value if "=" not in entry]:
        raise ValueError(f"--observe takes NAME=FORMULA, not {odd[0]!r}")
    if pairs := [entry.partition("=") for entry in _OBSERVE.value]:
        call["observe"] = {name.strip(): text for name, _, text in pairs}
    if texts := _OBSERVE_TIMES.value:
        is_count = not texts[1:] and texts[0].strip().isdecimal()
        times = [field_flags.number("observe_times", text) for text in texts]
        call["observe_times"] = int(texts[0]) if is_count else times
    return call | {flag.name: flag.value for flag in _PASSED_ON if flag.value is not None}
