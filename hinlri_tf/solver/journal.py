"""Where a solve keeps its place, so that it can carry on after it was killed.

A solve is repeatable, so it resumes by starting again. Each run that it comes to is then looked up
by what defines it, and skips to the last state that was kept of it.
"""

import contextlib
import dataclasses
import hashlib
import pathlib
import zipfile
from typing import Any

import numpy as np

from hinlri_tf.support import files

FORMAT_VERSION = 1
_SUFFIX = ".state"


@dataclasses.dataclass(frozen=True)
class Journal:
    """A folder with one file for each field of each run.

    Attributes:
      problem: What the runs have in common.
    """

    folder: pathlib.Path
    problem: str

    def name(self, *definition: Any) -> pathlib.Path:
        """The file of the run that these arrays and plain values define."""
        digest = hashlib.sha256(f"{FORMAT_VERSION} {self.problem}".encode())
        for part in definition:
            digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
        return self.folder / (digest.hexdigest()[:32] + _SUFFIX)

    def keep(self, name: pathlib.Path, state: np.ndarray, numbers: list[float]) -> None:
        """Replaces what is kept of a run."""
        with files.replacing_local(name) as temporary, open(temporary, "wb") as file:
            np.savez(file, state=state, numbers=numbers)

    def recall(self, name: pathlib.Path) -> tuple[np.ndarray, list[float]] | None:
        """What was kept of a run. If that is damaged, the run is simply made again."""
        try:
            with open(name, "rb") as file, np.load(file, allow_pickle=False) as kept:
                return kept["state"], kept["numbers"].tolist()
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def discard(self) -> None:
        """Removes the folder, but for any files that are not its own."""
        with contextlib.suppress(OSError):
            for path in self.folder.glob(f"*{_SUFFIX}"):
                path.unlink()
            self.folder.rmdir()
