"""The U-Net (Ronneberger et al. 2015) that gives a probability for each height bin and step.

Only height is pooled. In time the convolutions are dilated, so every step is treated alike, and
they reach a fixed number of steps back and ahead.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ceilonet.model.arrays import Floats, Mask
from ceilonet.model.configuration.weights import Weights
from ceilonet.retrieval.mixing_height.inputs import CHANNELS


class Layer(NamedTuple):
    """A convolution over three height bins and over the steps at these offsets."""

    name: str
    channels: int
    offsets: tuple[int, ...]


#: The two layers of each level on the way down. Each level has half the bins of the one before.
ENCODER = (
    (Layer("down0", 24, (0,)), Layer("refine0", 24, (-1, 0))),
    (Layer("down1", 24, (-1, 0, 1)), Layer("refine1", 24, (-1, 0, 1))),
    (Layer("down2", 40, (-2, 0, 2)), Layer("refine2", 40, (-4, -2, 0))),
    (Layer("down3", 56, (-6, -3, 0)), Layer("refine3", 56, (-8, -4, 0))),
    (Layer("down4", 56, (-12, -6, 0)), Layer("refine4", 56, (0,))),
)
DECODER = (
    Layer("up3", 40, (-1, 0)),
    Layer("up2", 24, (-1, 0, 1)),
    Layer("up1", 24, (0,)),
    Layer("up0", 16, (0,)),
)
#: The logits of the mixing layer's top being in a bin, and of a top in that bin being visible.
HEAD = Layer("head", 2, (0,))
LAYERS = (*(layer for level in ENCODER for layer in level), *DECODER, HEAD)
STEPS_BACK = -sum(layer.offsets[0] for layer in LAYERS)
STEPS_AHEAD = sum(layer.offsets[-1] for layer in LAYERS)


def shapes() -> dict[str, tuple[int, ...]]:
    """Return the shape of each kernel (height tap, step tap x input, output) and of each bias."""
    result: dict[str, tuple[int, ...]] = {}
    for width, layer in zip([CHANNELS, *(one.channels for one in LAYERS)], LAYERS, strict=False):
        result[layer.name] = 3, len(layer.offsets) * width, layer.channels
        result[f"{layer.name}_bias"] = (layer.channels,)
    return result


def u_net(x: Any, convolve: Callable[[Layer, Any], Any], upsample: Callable[[Any], Any]) -> Any:
    """Return the logits (..., step, bin, 2). The arrays are NumPy's, or PyTorch's in training."""
    skipped = []
    for level, (first, second) in enumerate(ENCODER):
        x = convolve(first, x[..., ::2, :] + x[..., 1::2, :] if level else x)
        skipped.append(x := x + convolve(second, x))
    for layer, skip in zip(DECODER, skipped[-2::-1], strict=True):
        x = convolve(layer, upsample(x) + skip)
    return convolve(HEAD, x)


def predict(channels: Floats, present: Mask, weights: Weights) -> tuple[Floats, Floats]:
    """Return the probabilities (step, bin) that the top is in a bin, and that it would show there.

    Each step has matrix products of its own, so its result is the same to the last bit in any
    batch. A step without data passes on zeros, as the steps beyond both ends do.
    """
    absent = np.flatnonzero(~present)

    def convolve(layer: Layer, x: Floats) -> Floats:
        steps, bins, width = x.shape
        taps = np.zeros((steps, bins + 2, len(layer.offsets), width), np.float32)
        for tap, offset in enumerate(layer.offsets):
            source = x[max(offset, 0) : max(steps + offset, 0)]
            taps[max(-offset, 0) :][: len(source), 1:-1, tap] = source
        stacked, kernel = taps.reshape(steps, bins + 2, -1), weights.arrays[layer.name]
        result: Floats = stacked[:, :-2] @ kernel[0]
        result += stacked[:, 1:-1] @ kernel[1]
        result += stacked[:, 2:] @ kernel[2]
        result += np.tile(weights.arrays[f"{layer.name}_bias"], (bins, 1))
        result[absent] = 0
        return result if layer is HEAD else np.maximum(result, 0, out=result)

    logits = u_net(channels, convolve, lambda x: x.repeat(2, axis=1))
    top, visible = np.ascontiguousarray(np.moveaxis(logits, 2, 0))
    top = np.exp(np.maximum(top - top.max(axis=1, keepdims=True), -40))
    return top / top.sum(axis=1, keepdims=True), 0.5 + 0.5 * np.tanh(visible / 2)
