"""The entry point of the `hinlri` command."""

import pathlib
import sys


def main() -> None:
    """Runs our own `launch`, though another of that name, such as ROS's, is on the path."""
    import importlib.util

    start = pathlib.Path(__file__).parents[2] / "launch" / "__init__.py"
    spec = importlib.util.spec_from_file_location("launch", start)
    assert spec and spec.loader
    sys.modules["launch"] = importlib.util.module_from_spec(spec)
    importlib.import_module("launch.__main__").main()
