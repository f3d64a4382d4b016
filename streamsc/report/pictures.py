"""Rows and directions as small pictures."""

import dataclasses
import io
import re

import numpy as np
from matplotlib.image import imsave

from streamsc.arrays import Floats
from streamsc.errors import SettingError
from streamsc.report.drawing import PNG_METADATA, png_uri

# Pixels kept along a side, about twice what the page shows.
MOST_PIXELS = 128


@dataclasses.dataclass(frozen=True)
class ImageShape:
    height: int
    width: int
    by_column: bool

    @classmethod
    def parse(cls, text: str, by_column: bool, n_features: int) -> "ImageShape":
        match = re.fullmatch(r"\s*(\d{1,9})\s*[xX×]\s*(\d{1,9})\s*", text)
        if match is None:
            raise SettingError(f"--image-shape {text!r} must be a height and a width, like 32x32.")
        height, width = int(match[1]), int(match[2])
        if height * width != n_features:
            raise SettingError(
                f"--image-shape {text} has {height * width:,} pixels, but the model reads "
                f"{n_features:,} features. Give a height and a width with that product."
            )
        return cls(height, width, by_column)

    def row(self, values: Floats) -> str:
        """A row in greys from its least value to its greatest, as a data URI."""
        return self._draw(values, "gray", float(values.min()), float(values.max()))

    def direction(self, values: Floats) -> str:
        """A direction in red and blue around a white zero, as a data URI."""
        peak = float(np.abs(values).max()) or 1
        return self._draw(values * np.sign(values.sum() or 1), "RdBu", -peak, peak)

    def _draw(self, values: Floats, colours: str, low: float, high: float) -> str:
        pixels = values.reshape((self.height, self.width), order="F" if self.by_column else "C")
        step = -(-max(pixels.shape) // MOST_PIXELS)
        buffer = io.BytesIO()
        shown = pixels[::step, ::step].astype(np.float64)
        imsave(buffer, shown, low, high, colours, "png", "upper", metadata=PNG_METADATA)
        return png_uri(buffer)
