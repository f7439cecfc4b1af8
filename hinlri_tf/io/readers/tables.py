"""Reads a function of the wavenumber, such as an operator or a spectrum."""

import pathlib

import numpy as np

from hinlri_tf.io.readers import array_files, text_cells, text_table
from hinlri_tf.support.files import PathLike


def read_table(path: PathLike) -> tuple[np.ndarray, np.ndarray]:
    """An operator's wavenumbers and values, from columns k, value or k, re, im, or from arrays."""
    file = pathlib.Path(path).expanduser()
    try:
        if file.suffix.lower() in text_table.SUFFIXES:
            columns = list(text_table.parse(text_cells.decode(file.read_bytes())).values.T)
        elif file.suffix.lower() in array_files.READERS:
            arrays = {name: np.squeeze(x) for name, x in array_files.read(file)[0].items()}
            columns = (
                [arrays.pop("k"), *arrays.values()]
                if "k" in arrays
                else [
                    c
                    for x in arrays.values()
                    for c in np.atleast_2d(x if len(x.shape) < 2 or len(x) < 4 else x.T)
                ]
            )
        else:
            raise ValueError(
                f"use one of {', '.join([*array_files.READERS, *text_table.SUFFIXES])}"
            )
        if len(columns) not in (2, 3):
            raise ValueError("an operator's table has the columns k, value or k, re, im")
    except (ValueError, OSError) as error:
        raise ValueError(
            f"cannot read {file}: {getattr(error, 'strerror', None) or error}"
        ) from error
    return columns[0].real, columns[1] + 1j * columns[2] if columns[2:] else columns[1]
