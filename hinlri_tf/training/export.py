"""A trained model as a SavedModel."""

from hinlri_tf.model.network import HinLri
from hinlri_tf.solver import arguments, saved_model
from hinlri_tf.solver.formula_frame import FormulaFrame
from hinlri_tf.solver.frame import Frame
from hinlri_tf.support import files

DEFAULT_POINTS = 1024


def export(model: HinLri, folder: files.PathLike, num_points: int = DEFAULT_POINTS) -> None:
    """Writes a SavedModel of the model's canonical equation, or of its formula."""
    source, shape = model.architecture.source, arguments.shape(num_points, 1)
    frame = FormulaFrame(source.formula(*shape), shape) if source else Frame(model.equation, *shape)
    facts = {"equation": source.text if source else model.equation.key}
    saved_model.write(frame, model.scheme, folder, facts, model)
