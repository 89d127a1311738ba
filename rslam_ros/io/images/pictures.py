"""Grey image files, with their size checked before they are decoded."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from PIL import Image, UnidentifiedImageError

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.io.recording import reading

SUFFIXES = (".png", ".pgm", ".ppm", ".pnm", ".tif", ".tiff", ".bmp", ".jpg", ".jpeg")
_FORMATS = ("PNG", "PPM", "TIFF", "BMP", "JPEG")
_GREY_MODES = ("L", "I", "F", "I;16", "I;16B", "I;16L")


def read_picture(path: Path, check_size: Callable[[int, int], None]) -> Array:
    """Rows × columns if the file is grey, else rows × columns × RGBA. `check_size` may refuse it first."""
    with _opened(path) as picture:
        check_size(picture.height, picture.width)
        if getattr(picture, "n_frames", 1) > 1:
            raise InputError("it holds several pictures; save each as a file of its own")
        values = np.asarray(picture if picture.mode in _GREY_MODES else picture.convert("RGBA"))
    return values.astype(values.dtype.newbyteorder("="), copy=False)


@contextmanager
def _opened(path: Path) -> Iterator[Image.Image]:
    with path.open("rb") as file, reading(path, OSError, ValueError, SyntaxError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield Image.open(file, formats=_FORMATS)
        except Image.DecompressionBombError as error:
            raise InputError(f"the picture's size is over the limit: {error}") from error
        except UnidentifiedImageError as error:
            raise InputError("it is not a PNG, PGM, TIFF, BMP or JPEG picture") from error
