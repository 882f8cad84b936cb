"""Small feedforward networks: trained in PyTorch, stored and evaluated in NumPy."""

import importlib.util
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError

Layers = list[Array]
"""For each layer its weights [output, input], with the bias as one more column."""


def require_torch(solver: str, device: str = "cpu") -> None:
    if importlib.util.find_spec("torch") is None:
        raise InputError(
            f"solver={solver} needs PyTorch. Install the extra `deep` (pip install '.[deep]' in a clone, "
            "or pip install torch), or use solver=sig."
        )
    import torch

    try:
        (torch.ones(1, device=device) + 1).item()
    except (RuntimeError, AssertionError, ImportError) as error:
        cause = str(error).splitlines()[0].partition(". ")[0][:160]
        raise InputError(f"solver.device: '{device}' is not usable here ({cause}). Use cpu.") from None


def initial(sizes: Sequence[int], rng: np.random.Generator) -> Layers:
    """Glorot's initialisation, with small biases so that the first layer's kinks are spread."""
    layers = []
    for inputs, outputs in itertools.pairwise(sizes):
        weights = rng.uniform(-1, 1, (outputs, inputs)) * (6 / (inputs + outputs)) ** 0.5
        layers.append(np.hstack([weights, rng.uniform(-0.2, 0.2, (outputs, 1))]))
    return layers


def affine(layer: Array, x: Array) -> Array:
    return layer[:, :-1] @ x + layer[:, -1:]


def hidden(layers: Layers, x: Array, activation: Callable[[Array], Array]) -> Array:
    """The last hidden layer, [neuron, path]."""
    for layer in layers[:-1]:
        x = activation(affine(layer, x))
    return x


def named(prefix: str, layers: Layers) -> dict[str, Array]:
    return {f"{prefix}{i}": layer for i, layer in enumerate(layers)}


def gathered(prefix: str, arrays: Mapping[str, Array], hidden_layers: int) -> Layers:
    return [arrays[f"{prefix}{i}"] for i in range(hidden_layers + 1)]


class Trainable:
    """Layers as PyTorch tensors."""

    def __init__(self, layers: Layers, activation: Callable[[Any], Any], device: str = "cpu") -> None:
        import torch

        torch.set_num_threads(1)  # faster at this size, and the same numbers on any number of cores
        self._activation = activation
        self.parameters = [
            torch.tensor(part, dtype=torch.float32, device=device, requires_grad=True)
            for layer in layers
            for part in (np.ascontiguousarray(layer[:, :-1]), layer[:, -1:].copy())
        ]
        self._pairs = list(zip(self.parameters[::2], self.parameters[1::2], strict=True))

    def __call__(self, x: Any) -> Any:
        for weights, bias in self._pairs[:-1]:
            x = self._activation(bias.addmm(weights, x))
        weights, bias = self._pairs[-1]
        return bias.addmm(weights, x)

    def layers(self) -> Layers:
        return [
            np.hstack([part.detach().cpu().numpy() for part in pair]).astype(float) for pair in self._pairs
        ]


def minimise(
    networks: Sequence[Trainable], loss: Callable[[int], Any], iterations: int, rate: float
) -> Array:
    """Adam, warmed up to `rate` and then cooled along a cosine. Returns the loss at each iteration."""
    import torch

    parameters = [parameter for network in networks for parameter in network.parameters]
    optimiser = torch.optim.Adam(parameters, lr=rate, betas=(0.9, 0.99), fused=True)
    progress = (np.arange(iterations) + 1) / (iterations + 1)
    losses = []
    for i, share in enumerate(np.minimum(10 * progress, (1 + np.cos(np.pi * progress)) / 2)):
        optimiser.param_groups[0]["lr"] = rate * share
        optimiser.zero_grad()
        value = loss(i)
        value.backward()
        optimiser.step()
        losses.append(value.detach())
    return torch.stack(losses).cpu().numpy().astype(float)
