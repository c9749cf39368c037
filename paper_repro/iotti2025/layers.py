"""A built network's layers, as plain values to draw."""

from typing import Any

import keras
import tensorflow as tf

from rainscalegan.nn.convolutions import Conv2D
from rainscalegan.nn.layers import (
    BatchNormalization,
    Dropout,
    HalvingConvolution,
    UpsamplingConvolution,
)

_KINDS = {
    keras.layers.Dense: "dense",
    Conv2D: "convolution",
    HalvingConvolution: "convolution",
    UpsamplingConvolution: "upsampling + convolution",
}


def describe_layers(network: keras.Model, input_shape: tuple[int, ...]) -> dict[str, Any]:
    """Pass zeros through `network.stack`, and note what each layer with a kernel puts out."""
    features = tf.zeros((1, *input_shape))
    layers: list[dict[str, Any]] = []
    for layer in network.stack:
        features = layer(features)
        if type(layer) in _KINDS:
            shape = [1] * (4 - len(features.shape)) + list(features.shape[1:])
            layers.append({"kind": _KINDS[type(layer)], "shape": shape, "followed_by": []})
        elif isinstance(layer, keras.layers.Reshape):
            layers[-1]["shape"] = list(features.shape[1:])
        elif isinstance(layer, BatchNormalization):
            layers[-1]["followed_by"].append("BN")
        elif isinstance(layer, Dropout) and layer.rate:
            layers[-1]["followed_by"].append("dropout")
        elif isinstance(layer, keras.layers.Activation):
            layers[-1]["followed_by"].append(
                layer.activation.__name__.replace("leaky_relu", "LeakyReLU")
            )
    return {"parameters": network.count_params(), "layers": layers}
