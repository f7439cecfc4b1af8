"""Where a solve keeps its place, so that it can carry on after it was killed.

A solve is repeatable, so it resumes by starting again. Each run that it comes to is then looked up
by what defines it, and skips to the last state that was kept of it.
"""

import contextlib
import dataclasses
import hashlib
import json
import pathlib
from typing import Any

import numpy as np

from hinlri_tf.support import files, settings

FORMAT_VERSION = 2
KEPT_EVERY = 2.0  # Seconds. Less work than this is simply done again.
_SUFFIX = ".state"


@dataclasses.dataclass(frozen=True)
class Journal:
    """A folder with one file for each trial, and for each field of each run.

    Attributes:
      problem: The description of what they have in common.
    """

    folder: pathlib.Path
    problem: dict[str, Any]

    def name(self, *definition: Any) -> pathlib.Path:
        """The file of what these arrays and plain values define."""
        return self._digest(str(FORMAT_VERSION), definition)

    def first_name(self, *definition: Any) -> pathlib.Path:
        """The same in format version 1, whose names also stood for the problem."""
        problem = {name: x for name, x in self.problem.items() if name != settings.PROBES}
        return self._digest(f"1 {json.dumps(problem)}", definition)

    def _digest(self, start: str, definition: tuple[Any, ...]) -> pathlib.Path:
        digest = hashlib.sha256(start.encode())
        for part in definition:
            digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
        return self.folder / (digest.hexdigest()[:32] + _SUFFIX)

    def keep(self, name: pathlib.Path, state: np.ndarray, numbers: Any) -> None:
        """Replaces what is kept under a name."""
        problem = json.dumps(self.problem)
        files.write_archive(name, {"state": state, "numbers": numbers, "problem": problem})

    def recall(self, name: pathlib.Path) -> tuple[np.ndarray, np.ndarray] | None:
        """What was kept. If that is damaged or another problem's, the work is simply done again."""
        try:
            with files.archive(name) as kept:
                problem = json.loads(kept["problem"].item()) if "problem" in kept else self.problem
                if settings.changes(problem, self.problem):
                    return None
                return kept["state"], kept["numbers"]
        except files.DAMAGE:
            return None

    def discard(self) -> None:
        """Removes the folder, but for any files that are not its own."""
        with contextlib.suppress(OSError):
            for path in self.folder.glob(f"*{_SUFFIX}"):
                path.unlink()
            self.folder.rmdir()
