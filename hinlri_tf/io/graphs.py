"""Makes a SavedModel quicker to load: loading takes a time in proportion to its operations."""

from typing import Any

from tensorflow.core.protobuf import saved_model_pb2

from hinlri_tf.support import files

# The operations that tracing repeats most. None has an effect beyond its result.
_PURE = {"Const", "Mul", "AddV2", "Sub", "RealDiv", "Neg", "Complex", "Conj", "Real", "Imag"}
_PURE |= {"Sin", "Cos", "Equal", "SelectV2", "OnesLike"}
_PURE |= {"StridedSlice", "ConcatV2", "Pack", "Shape"}


def merge_repeats(folder: str) -> None:
    """Merges duplicate operations in a SavedModel, whose fingerprint stays that of the trace."""
    path, model = f"{folder}/saved_model.pb", saved_model_pb2.SavedModel()
    model.ParseFromString(files.read_bytes(path))
    for function in model.meta_graphs[0].graph_def.library.function:
        _merge(function)
    files.write_bytes(path, model.SerializeToString(deterministic=True))


def _merge(function: Any) -> None:
    """Merges a function's duplicate operations, which must each come after their inputs."""
    first, merged = dict[Any, str](), dict[str, str]()

    def renamed(source: str) -> str:
        name, colon, output = source.removeprefix("^").partition(":")
        return f"{'^' * source.startswith('^')}{merged.get(name, name)}{colon}{output}"

    for node in function.node_def:
        if node.op in _PURE:
            values = sorted(
                (k, x.SerializeToString(deterministic=True)) for k, x in node.attr.items()
            )
            key = node.op, *map(renamed, node.input), *values
            if first.setdefault(key, node.name) != node.name:
                merged[node.name] = first[key]
    for index, node in reversed(list(enumerate(function.node_def))):
        node.input[:] = list(map(renamed, node.input))
        if node.name in merged:
            del function.node_def[index]
    for name, source in list(function.ret.items()):
        function.ret[name] = renamed(source)
