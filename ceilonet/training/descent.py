"""The network in PyTorch, its loss, and the gradient descent that fits its weights."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ceilonet.model.arrays import Floats
from ceilonet.retrieval.mixing_height import network
from ceilonet.retrieval.mixing_height.network import HEAD, LAYERS, Layer
from ceilonet.training.examples import Batch

WARM_UP = 0.03  # Share of the training in which the learning rate rises from zero.
COOL_DOWN = 0.6  # Share of the training in which the learning rate falls linearly to zero.
MOMENTUM = 0.95  # Momentum of the gradients of the convolution kernels.
WEIGHT_DECAY = 0.05  # Decay of normalised kernels in an update, divided by the learning rate.
VISIBILITY_WEIGHT = 1.0  # Weight of the visibility's cross-entropy, beside that of the height.
_EPSILON = 1e-5  # Variance that is added before a layer's output is normalised.
_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)  # Coefficients of the Muon optimiser's iteration.

Parameters = dict[str, Tensor]


def initial(rng: np.random.Generator) -> dict[str, Floats]:
    """Return random kernels that keep the variance of their input small, and biases of zero."""
    arrays: dict[str, Floats] = {name: np.zeros(shape) for name, shape in network.shapes().items()}
    for layer in LAYERS:
        taps, width, _ = shape = arrays[layer.name].shape
        variance = (0.01 if layer is HEAD else 0.5) / (taps * width)
        arrays[layer.name] = np.sqrt(variance) * rng.standard_normal(shape)
    return arrays


def forward(
    parameters: Parameters, channels: Tensor, present: Tensor, statistics: Parameters | None = None
) -> Tensor:
    """Return the logits (excerpt, step, bin, 2), as `network.predict` computes them in NumPy.

    With `statistics`, each layer's output is normalised over the batch (Ioffe and Szegedy 2015),
    and the running mean and variance (2, channel) of each layer are updated.
    """
    mask = None if present.all() else present[:, :, None, None].float()

    def convolve(layer: Layer, x: Tensor) -> Tensor:
        offsets, bias = layer.offsets, parameters[f"{layer.name}_bias"]
        kernel = parameters[layer.name].view(3, len(offsets), -1, layer.channels)
        dilation = offsets[1] - offsets[0] if len(offsets) > 1 else 1
        x, kernel = x.permute(0, 3, 1, 2), kernel.permute(3, 2, 1, 0)
        running = (statistics or {}).get(layer.name)
        window = 1, (-offsets[0], 1), (dilation, 1)
        y = functional.conv2d(x, kernel, bias if running is None else None, *window)
        if offsets[0] != -offsets[-1]:  # The padding is symmetric, but the taps are not.
            y = y[:, :, : x.shape[2]].contiguous(memory_format=torch.channels_last)
        if running is not None:
            scale = torch.ones_like(bias)
            y = functional.batch_norm(y, running[0], running[1], scale, bias, True, 0.01, _EPSILON)
        y = y.permute(0, 2, 3, 1)
        y = y if mask is None else y * mask
        return y if layer is HEAD else y.relu_()

    logits: Tensor = network.u_net(channels, convolve, lambda x: x.repeat_interleave(2, dim=2))
    return logits


def loss(parameters: Parameters, batch: Batch, statistics: Parameters | None = None) -> Tensor:
    """Return the mean cross-entropy of the known heights plus that of their visibility."""
    target, visible = torch.from_numpy(batch.target), torch.from_numpy(batch.visible).float()
    logits = forward(
        parameters, torch.from_numpy(batch.channels), torch.from_numpy(batch.present), statistics
    )
    top, shows = logits.movedim(3, 0).contiguous()
    of_visibility = functional.softplus(shows) - visible[..., None] * shows
    cross_entropy: Tensor = VISIBILITY_WEIGHT * of_visibility - top.log_softmax(dim=2)
    return batch.weight * (target * cross_entropy).sum() / target.sum().clamp(min=1)


def _orthogonalised(update: Tensor) -> Tensor:
    """Return a kernel's update with all singular values near 1, as in Muon (Jordan et al. 2024).

    PyTorch's own Muon computes in bfloat16, which many processors only emulate.
    """
    a, b, c = _NEWTON_SCHULZ
    x: Tensor = update.flatten(0, 1) / (update.norm() + 1e-12)
    for _ in range(5):
        gram = x.T @ x
        x = a * x + x @ (b * gram + c * gram @ gram)
    return x.view_as(update)


def fit(
    start: Mapping[str, Floats],
    next_batches: Callable[[], Sequence[Batch]],
    updates: int,
    learning_rate: float,
    normalise: bool,
    report: Callable[[int, float], object] = lambda update, value: None,
) -> dict[str, Floats]:
    """Return the weights after descending on the summed losses of each update's batches.

    Random weights need `normalise`, without which the deep layers' outputs grow until they die.
    """
    torch.set_flush_denormal(True)
    parameters = {
        k: torch.tensor(v, dtype=torch.float32).requires_grad_() for k, v in start.items()
    }
    momenta = {one.name: torch.zeros_like(parameters[one.name]) for one in LAYERS[:-1]}
    statistics = {name: torch.ones(2, m.shape[2]) for name, m in momenta.items() if normalise}
    others = [values for name, values in parameters.items() if name not in momenta]
    adam = torch.optim.Adam(others, betas=(0.9, 0.98))
    for update in range(updates):
        progress = (update + 0.5) / updates
        rate = learning_rate * min(progress / WARM_UP, 1, (1 - progress) / COOL_DOWN)
        total = torch.stack([loss(parameters, batch, statistics) for batch in next_batches()]).sum()
        gradients = torch.autograd.grad(total, list(parameters.values()))
        with torch.no_grad():
            for (name, values), gradient in zip(parameters.items(), gradients, strict=True):
                if name in momenta:
                    momenta[name].mul_(MOMENTUM).add_(gradient)
                    direction = _orthogonalised(gradient + MOMENTUM * momenta[name])
                    values.mul_(1 - rate * WEIGHT_DECAY * normalise).sub_(direction, alpha=rate)
                else:
                    values.grad = gradient
        adam.param_groups[0]["lr"] = rate / 4
        adam.step()
        report(update, total.item())
    torch.set_flush_denormal(False)
    arrays = {name: values.detach().numpy() for name, values in parameters.items()}
    for name, running in statistics.items():  # The normalisation becomes part of each convolution.
        mean, deviation = running[0].numpy(), np.sqrt(running[1].numpy() + _EPSILON)
        arrays[name] /= deviation
        arrays[f"{name}_bias"] -= mean / deviation
    return arrays
