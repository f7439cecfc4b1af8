"""Finds the numbers, functions and operators with which an equation reproduces data.

hinlri fit --data=run.mat --equation='u_t + a*u*u_x + b*u_xxx = 0' --unknown=a=0.5,b=0.01
hinlri fit --data=run.nc --equation='u_t = D(u) + f(u, u_x)' --unknown=D=operator,f=function \\
    --output=model --plot=model.png

The folder --output can then be given to other commands as their --equation.
"""

from typing import Any

from absl import flags

from hinlri_tf.running import keywords
from launch import common, keyword_flags

_DATA = flags.DEFINE_multi_string(
    "data",
    None,
    "A .nc, .npz, .mat or .h5 file with t and the fields; repeat it for more runs.",
    required=True,
)
_EQUATION = flags.DEFINE_multi_string(
    "equation", None, "A formula or a preset; repeat it for a system.", required=True
)
_UNKNOWN = flags.DEFINE_list(
    "unknown", None, "What to find, as in a=0.5,f=function,D=operator.", required=True
)
_MEASURED = flags.DEFINE_multi_string(
    "measured", [], "A quantity in the data that is no field, as in 'I=abs(u)^2'."
)
_INITIAL = flags.DEFINE_multi_string(
    "initial", [], "The formula of the field at --t_start, if it is known; NAME=... for several."
)
_OUTPUT = flags.DEFINE_string("output", None, "The folder for the fit. The same command resumes.")
_PLOT = flags.DEFINE_string("plot", None, "A .png, .pdf or .svg page to draw.")
flags.DEFINE_integer("seed", 0, "As for the other commands. Every seed gives the same fit.")
keyword_flags.define([*keywords.names_for("fit"), "t_start"])


def main(_: list[str]) -> None:
    import hinlri_tf

    if _PLOT.value and not _PLOT.value.lower().endswith((".png", ".pdf", ".svg")):
        raise ValueError("--plot must be a file that ends in .png or .pdf or .svg")
    unknown = {
        name: text if text in ("function", "operator") else keyword_flags.number("unknown", text)
        for name, text in keyword_flags.pairs("unknown", _UNKNOWN.value).items()
    }
    u0: Any = "".join(_INITIAL.value[-1:])
    if any("=" in text for text in _INITIAL.value):
        u0 = keyword_flags.pairs("initial", _INITIAL.value)
    with common.progress_bar() as progress:
        found = hinlri_tf.fit(
            _DATA.value,
            keyword_flags.formulas(_EQUATION.value),
            unknown,
            u0=u0 or None,
            measured=keyword_flags.pairs("measured", _MEASURED.value, "FORMULA"),
            output=_OUTPUT.value,
            progress=lambda status, done, total: progress(done, total, status),
            **keyword_flags.given({}),
        )
    print(found.summary())
    if _PLOT.value:
        found.plot(_PLOT.value)


if __name__ == "__main__":
    common.run(main, uses_keras=False)
