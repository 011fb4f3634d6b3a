"""The network."""

from typing import Any

from msgspec import Struct

from frscn_stream.arrays import Indices, Matrix, Vector


class Tuple(Struct, array_like=True, gc=False):
    """A record that is stored by position, because there are many of it."""


class Layers(Tuple):
    inputs: Matrix
    rules: Matrix
    nodes: Matrix
    links: Matrix
    taps: Indices
    bounds: Indices
    sigmoid: bool
    filters: Matrix
    blend: Vector
    limit: float
    age_input: int
    flow_input: int


class Network(Struct):
    layers: Layers
    shares: Vector


class Scaling(Tuple):
    mean: Vector
    unit: Vector


class Moments(Struct):
    gram: Matrix
    cross: Vector
    count: int


class FittedNetwork(Struct):
    input_names: list[Any]
    output_names: list[Any]
    flat: bool
    network: Network
    target: Scaling
    weights: Matrix
    penalty: Vector
    moments: list[Moments]
    held_out_error: Vector
