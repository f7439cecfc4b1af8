"""The SavedModel, which carries a model's rollouts into programs that have only TensorFlow."""

import keras
import tensorflow as tf

from hinlri_tf import files, limits
from hinlri_tf.model.network import HinLri
from hinlri_tf.ops import Tensor
from hinlri_tf.solver import arguments
from hinlri_tf.solver.frame import Frame
from hinlri_tf.solver.rollout import Rollout

FORMAT_VERSION = 1
DEFAULT_POINTS = 1024
METADATA = "assets.extra/hinlri.json"


def export(model: HinLri, folder: files.PathLike, num_points: int = DEFAULT_POINTS) -> None:
    """Writes a SavedModel with `rollout` and `trajectory`, each of (u0, dt, steps)."""
    num_points = arguments.count("num_points", num_points, limits.MIN_POINTS, limits.MAX_POINTS)
    if not tf.io.gfile.exists(f"{folder}/saved_model.pb"):
        files.require_empty(str(folder))
    frame = Frame(model.equation, num_points)
    # A plain graph: XLA is safe on a CPU only with the flag that this package sets on import.
    loop = Rollout(model.equation, frame.grid, model.scheme, conserve=False)
    advance = tf.function(loop.loop, input_signature=loop.compiled.input_signature, autograph=False)

    def checked(c: Tensor, origin: Tensor, dt: Tensor, steps: Tensor) -> Tensor:
        end = advance(c, origin, tf.reshape(tf.abs(dt), [1, 1]), steps, tf.constant(True))
        message = ["steps must be >= 0 and the solution must stay finite; steps taken:", end.steps]
        with tf.control_dependencies(
            [tf.debugging.Assert(tf.reduce_all(tf.equal(end.steps, steps)), message)]
        ):
            return tf.ensure_shape(tf.identity(end.state), c.shape)

    def rollout(u0: Tensor, dt: Tensor, steps: Tensor) -> Tensor:
        c, passive = frame.encode(u0, dt)
        return frame.decode(checked(c, c, dt, steps), passive, dt * tf.cast(steps, tf.float64))

    def trajectory(u0: Tensor, dt: Tensor, steps: Tensor) -> Tensor:
        origin, passive = frame.encode(u0, dt)
        indices = tf.range(steps + 1)
        # The first entry takes no step, and so records the initial state.
        path = tf.scan(
            lambda c, index: checked(c, origin, dt, tf.minimum(index, 1)), indices, origin
        )
        times = dt * tf.cast(indices, tf.float64)
        return tf.transpose(frame.decode(path, passive, times[:, None, None]), [1, 0, 2])

    signature = [
        tf.TensorSpec([None, num_points], model.equation.dtype, "u0"),
        tf.TensorSpec([], tf.float64, "dt"),
        tf.TensorSpec([], tf.int32, "steps"),
    ]
    archive = keras.export.ExportArchive()
    archive.track(model)
    for endpoint in (rollout, trajectory):
        function = tf.function(endpoint, input_signature=signature, autograph=False)
        archive.add_endpoint(endpoint.__name__, function, input_signature=signature)
    metadata = {
        "format_version": FORMAT_VERSION,
        "equation": model.equation.key,
        "num_points": num_points,
    }
    with files.replacing(folder) as temporary:
        options = tf.saved_model.SaveOptions(experimental_custom_gradients=False)
        archive.write_out(temporary, options=options, verbose=False)
        files.write_json(f"{temporary}/{METADATA}", metadata)
