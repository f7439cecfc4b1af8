"""The flags that choose a trained model, which `evaluate`, `finetune` and `export` share."""

from typing import TYPE_CHECKING

from absl import flags

from launch import keyword_flags

if TYPE_CHECKING:
    from hinlri_tf.model.network import HinLri

MODEL = flags.DEFINE_string("model", None, "A training run's folder, or untrained with --equation.")
EQUATION = flags.DEFINE_string(
    "equation", None, "Without --model, takes this equation's shipped weights."
)
keyword_flags.define(["nonlinearity"])


def load(dispersion: float | None = None) -> "HinLri":
    """A copy of the chosen model, which the caller may change."""
    from hinlri_tf.equations import EQUATIONS, Frame, system_of
    from hinlri_tf.model import default_config, store
    from hinlri_tf.model.network import HinLri

    is_untrained = store.is_untrained(MODEL.value)
    if MODEL.value is not None and not is_untrained:
        model = store.load(MODEL.value)
        source = model.architecture.source
        if EQUATION.value not in (None, source.text if source else model.equation.name):
            raise ValueError(
                f"model {MODEL.value} is for {model.equation.name}, not {EQUATION.value}"
            )
        return model
    if EQUATION.value is None:
        raise ValueError("give --model=DIR, or --equation for the shipped or untrained corrector")
    if EQUATION.value not in EQUATIONS:
        raise ValueError(f"equation must be one of {', '.join(EQUATIONS)}, not {EQUATION.value!r}")
    system = system_of(EQUATION.value, dispersion=dispersion, nonlinearity=flags.FLAGS.nonlinearity)
    frame = Frame.of(system, (4,), system.names)
    if is_untrained:
        return HinLri(default_config(frame.equation, None), "nothing")
    return store.load(store.shipped(frame.equation))
