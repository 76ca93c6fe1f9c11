"""A figure as an image that travels inside the page."""

import base64
import io
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

DPI = 170
_LARGEST_BYTES = 150_000  # so that all 40 pictures, in base 64, keep the page near 8 MB at the most
# From Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, VERMILION, GREEN = "#0072b2", "#e69f00", "#d55e00", "#009e73"
INK, GREY = "#222222", "#777777"
STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.linewidth": 0.6,
    "axes.edgecolor": GREY,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "grid.color": "#999999",
    "grid.alpha": 0.4,
    "grid.linewidth": 0.4,
    "legend.frameon": False,
    "legend.handletextpad": 0.3,
    "legend.columnspacing": 1.0,
}


# Encoding takes as long as drawing, and can run beside it.
_ENCODER = ThreadPoolExecutor(1)


@dataclass(frozen=True)
class Picture:
    """A drawn figure, encoded for a page."""

    width: int
    height: int
    _encoded: Future[bytes]

    @property
    def uri(self) -> str:
        return f"data:image/webp;base64,{base64.b64encode(self._encoded.result()).decode()}"


def new_figure(width_in: float, height_in: float) -> Figure:
    figure = Figure((width_in, height_in), dpi=DPI)
    FigureCanvasAgg(figure)
    return figure


def snap(figure: Figure, redraw: bool = True) -> Picture:
    """Turn a figure into a picture."""
    canvas = figure.canvas
    assert isinstance(canvas, FigureCanvasAgg)
    if redraw:
        canvas.draw()  # type: ignore[no-untyped-call]
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")  # type: ignore[no-untyped-call]
    return Picture(*image.size, _ENCODER.submit(_encode, image))


def _encode(image: Image.Image) -> bytes:
    for quality in (85, 70, 50, 30, 10):
        content = io.BytesIO()
        image.save(content, "WEBP", quality=quality, method=1)
        if content.tell() <= _LARGEST_BYTES:
            break
    return content.getvalue()
