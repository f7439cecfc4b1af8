"""A trained model as a SavedModel."""

from hinlri_tf.api import saved_model
from hinlri_tf.equations import Frame
from hinlri_tf.model.network import HinLri
from hinlri_tf.support import checks, files

DEFAULT_POINTS = 1024


def export(model: HinLri, folder: files.PathLike, num_points: int = DEFAULT_POINTS) -> None:
    """Writes a SavedModel of the model's canonical equation, or of its formula."""
    source, shape = model.architecture.source, checks.shape(num_points, 1)
    frame = Frame(source.equation(*shape) if source else model.equation, shape)
    facts = {"equation": source.text if source else model.equation.key}
    saved_model.write(frame, model.scheme, folder, facts, model)
