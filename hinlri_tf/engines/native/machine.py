"""The kernels as machine code, compiled once for this processor and kept in the user's cache."""

import contextlib
import ctypes
import functools
import hashlib
import os
import pathlib
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import platformdirs

from hinlri_tf.support import cores, files

# The files that define the kernels. A change to any of them gives the cached code a new name.
_SOURCES = (
    "builder.py",
    "fourier.py",
    "kernels.py",
    "layout.py",
    "machine.py",
    "team.py",
    "variates.py",
)
_DIGEST = hashlib.sha256().digest_size  # The bytes of the checksum at the start of a cached file.


class Machine:
    """The compiled kernels, loaded into this process.

    Attributes:
      address: The function from a kernel's name to the address of its machine code.
      run: The function that executes the instructions at an address. It releases the GIL.
    """

    def __init__(self) -> None:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        processor, features = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
        target = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
            processor, features, jit=True
        )
        key = hashlib.sha256(
            f"{llvmlite.__version__} {target.triple} {processor} {features}".encode()
        )
        for name in _SOURCES:
            key.update(pathlib.Path(__file__).with_name(name).read_bytes())
        code = _cached(f"kernels-{key.hexdigest()[:20]}.bin", target, features.split(","))
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self.address = functools.cache(lambda n: self._engine.get_function_address(f"hinlri_{n}"))
        self.run = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p)(self.address("run"))


def _folders() -> Iterator[pathlib.Path]:
    """The cache folders that only this user can write to, since what they hold is executed."""
    user = os.getuid() if hasattr(os, "getuid") else None
    for find in (
        lambda: os.environ.get("HINLRI_CACHE") or platformdirs.user_cache_dir("hinlri"),
        lambda: os.path.join(tempfile.gettempdir(), f"hinlri-{user}"),
    ):
        with contextlib.suppress(OSError, RuntimeError):
            folder = pathlib.Path(find()).expanduser()
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            status = folder.stat()
            if user is None or (status.st_uid == user and not status.st_mode & 0o022):
                yield folder
            else:
                _say(f"others can write to {folder}, so no code is kept there: chmod go-w it")


@functools.cache
def _say(notice: str) -> None:
    print(f"notice: {notice}", file=sys.stderr)


def _cached(name: str, target: Any, features: list[str]) -> bytes:
    """The kernels' object code, from the cached file `name` if that is intact, or compiled anew."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            stored = (folder / name).read_bytes()
            if hashlib.sha256(stored[_DIGEST:]).digest() == stored[:_DIGEST]:
                return stored[_DIGEST:]
    _say("compiling HIN-LRI's kernels for this processor, once")
    code = _compile(target, features)
    for folder in _folders():
        with contextlib.suppress(OSError):
            with files.replacing_local(folder / name) as temporary:
                pathlib.Path(temporary).write_bytes(hashlib.sha256(code).digest() + code)
            return code
    _say("they could not be kept: set HINLRI_CACHE to a folder")
    return code


def _compile(target: Any, features: list[str]) -> bytes:
    from hinlri_tf.engines.native import kernels

    source = kernels.module(8 if "+avx512f" in features else 4, has_fma="-fma" not in features)
    source.triple, source.data_layout = target.triple, str(target.target_data)
    module = llvm.parse_assembly(str(source))
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_unrolling = False
    passes = llvm.create_pass_builder(target, options)
    passes.getModulePassManager().run(module, passes)
    return bytes(target.emit_object(module))


_load = functools.cache(Machine)


def load() -> Machine:
    """The one `Machine` of this process. The first call loads or compiles the kernels."""
    with cores.exclusive():
        return _load()
