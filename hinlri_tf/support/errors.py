"""The exceptions and the warnings that the package raises."""


class SolverError(RuntimeError):
    """A solve could not be finished.

    Attributes:
      time: How far the solution got, or None where that has no meaning.
      field: The index in the batch of the field that failed, or None for a single field.
    """

    def __init__(self, message: str, time: float | None = None, field: int | None = None) -> None:
        super().__init__(message)
        self.time = time
        self.field = field


class OutOfReachError(SolverError):
    """No affordable step meets the tolerance."""


class DeviceError(RuntimeError):
    """TensorFlow could not run a step on its GPU."""


class AccuracyWarning(UserWarning):
    """The solve ran, but the input suggests that its result may mislead."""


class Notice(UserWarning):
    """The input was changed in a way that should do no harm."""


class StorageError(ValueError):
    """A stored dataset, checkpoint or model is damaged, or is not the one asked for."""
