"""Finds a solution of the form U(x - speed t) exp(-i frequency t), from the guess in --initial.

hinlri stationary --equation='i*u_t + u_xx/2 = x^2/2*u + 400*abs(u)^2*u' --initial='exp(-x^2/2)' \\
    --length=32 --origin=-16 --mass=1 --output=ground.nc
hinlri stationary --equation=bbm --initial='sech(x/4)' --length=200 --origin=-100 --speed=1.5
"""

from typing import Any

from absl import flags

from hinlri_tf.running import keywords
from launch import common, keyword_flags, output_flags, problem_flags
from launch.output_flags import GRID_ERROR, OUTPUT, PLOT

flags.adopt_module_key_flags(problem_flags)
flags.adopt_module_key_flags(output_flags)
_MASS = flags.DEFINE_list("mass", None, "The integral of |u|^2: a total, or as in u=1,v=2.")
_FREQUENCY = flags.DEFINE_list(
    "frequency", None, "One for all fields, or as in u=-1,v=-2; or free."
)
_SPEED = flags.DEFINE_list("speed", None, "The wave's speed along x; or free, to find it too.")
keyword_flags.define(keywords.names_for("stationary"))


def _by_field(flag: flags.FlagHolder[Any]) -> Any:
    if flag.value == ["free"]:
        return "free"
    if not flag.value or not any("=" in entry for entry in flag.value):
        return keyword_flags.numbers(flag.name, flag.value)
    pairs = (entry.partition("=") for entry in flag.value)
    return {name.strip(): keyword_flags.number(flag.name, text) for name, _, text in pairs}


def main(_: list[str]) -> None:
    import hinlri_tf

    if flags.FLAGS.t_start is not None or flags.FLAGS.t_final is not None:
        raise ValueError("a stationary state has no time: leave --t_start and --t_final out")
    call = problem_flags.arguments(needs_an_end=False)
    call = {k: x for k, x in call.items() if k not in ("t_start", "t_final")}
    output_flags.check((PLOT, output_flags.PAGES))
    ansatz = {flag.name: _by_field(flag) for flag in (_MASS, _FREQUENCY, _SPEED)}
    state = hinlri_tf.stationary(call.pop("u0"), **ansatz, **call)
    if PLOT.value:
        state.plot(PLOT.value)
    try:
        if GRID_ERROR.value:
            state.grid_error  # noqa: B018
    finally:
        if OUTPUT.value:
            state.save(OUTPUT.value)
    print(state.summary())


if __name__ == "__main__":
    common.run(main, uses_keras=False)
