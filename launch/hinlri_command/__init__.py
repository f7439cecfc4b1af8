"""The entry point of the `hinlri` command, which is installed under this top-level name.

Other programs, such as ROS, also have a package called `launch`, and may come first on the path.
"""

import importlib.util
import pathlib
import sys

import hinlri_tf


def main() -> None:
    """Runs the `launch` package that stands beside `hinlri_tf`."""
    start = pathlib.Path(hinlri_tf.__file__).parents[1] / "launch" / "__init__.py"
    spec = importlib.util.spec_from_file_location("launch", start)
    assert spec and spec.loader
    sys.modules["launch"] = importlib.util.module_from_spec(spec)
    importlib.import_module("launch.__main__").main()
