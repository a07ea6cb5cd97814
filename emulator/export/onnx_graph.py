"""The ONNX export, in the standard operators that ONNX Runtime has for doubles."""

from __future__ import annotations

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from emulator.checks.errors import EmulatorError
from emulator.export import outputs
from emulator.export.label import Label, in_lines, label_of
from emulator.gp.kernels.elementary import ARCSIN
from emulator.models.derived.quantities import as_seen
from emulator.models.expression_graph.graph import Graph, Value, choose, dependencies
from emulator.models.surrogate import Surrogate
from emulator.version import __version__

try:
    from onnx import TensorProto, helper, numpy_helper
except ImportError:
    raise EmulatorError("An ONNX export needs the onnx package: pip install onnx") from None

# The most constants in a file, which cannot pass 2 GB. Triangular matrices are stored whole.
MOST_NUMBERS = 100_000_000
OPSET = 17
IR_VERSION = 8
PRECISION_NOTE = (
    "It needs double precision throughout. Converted to single, or in a runtime that computes in"
    " single, its errors can be many times the output's sd."
)
ONNX_OPERATORS = {
    "add": "Add",
    "subtract": "Sub",
    "multiply": "Mul",
    "divide": "Div",
    "minimum": "Min",
    "maximum": "Max",
    "absolute": "Abs",
    "sqrt": "Sqrt",
    "exp": "Exp",
    "log": "Log",
    "sin": "Sin",
}


class _GraphWithoutArcsin(Graph):
    """A graph that records arcsin as a polynomial, since the runtime has no Asin for doubles."""

    def record(self, operation: str, *operands: Any, size: int = 0) -> Any:
        """Record an operation as `Graph.record` does, but expand an arcsine into its series.

        The series holds up to 1/2. Above that, arcsin x = π/2 - 2 arcsin √((1 - x) / 2).
        """
        if operation != "arcsin":
            return super().record(operation, *operands, size=size)
        (x,) = operands
        is_large = abs(x) > 0.5
        square = choose(is_large, np.maximum(1 - abs(x), 0) / 2, x * x)
        series = 0.0
        for coefficient in ARCSIN:
            series = series * square + coefficient
        angle = np.sqrt(square) * series
        return np.sign(x) * choose(is_large, np.pi / 2 - 2 * angle, angle)


class _OnnxBuilder:
    """Collects the ONNX nodes and constants of an expression graph.

    A scalar graph value becomes a tensor (points, 1), and a vector a tensor (points, elements).
    """

    def __init__(self) -> None:
        self.nodes: list[Any] = []
        self.constants: dict[Any, Any] = {}
        self.tensor_names: dict[Value, str] = {}

    def add_node(self, operator: str, *inputs: str, output: str = "", **attributes: Any) -> str:
        """Append an ONNX node on the named tensors, and return the name of its output."""
        output = output or f"v{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, inputs, [output], **attributes))
        return output

    def constant(self, array: Any) -> str:
        """The name of the constant tensor that equals an array, which is added if it is new."""
        key = array.dtype, array.shape, array.tobytes()
        if key not in self.constants:
            self.constants[key] = numpy_helper.from_array(array, f"c{len(self.constants)}")
        return str(self.constants[key].name)

    def tensor_name(self, operand: Any) -> str:
        """The name of the tensor of a translated graph value, or of a constant number or vector."""
        if isinstance(operand, Value):
            return self.tensor_names[operand]
        # A row, since the runtime folds a bare scalar into a MatMul beside it, in single precision.
        return self.constant(np.reshape(operand, (1, -1)).astype(float))

    def _row_dot(self, left: str, right: str) -> str:
        """Add nodes for the dot product of two tensors at each point, and return its name."""
        axes = self.constant(np.array([1], np.int64))
        return self.add_node("ReduceSum", self.add_node("Mul", left, right), axes)

    def translate(self, value: Value) -> str:
        """Add nodes for a graph value whose operands are done, and return its tensor's name."""
        operation = value.operation
        if operation == "input":
            column = self.constant(np.array(value.operands, np.int64))
            return self.add_node("Gather", "x", column, axis=1)
        if operation == "squared_norm":
            vector, lower = value.operands
            product = self.add_node(
                "MatMul", self.tensor_name(vector), self.constant(lower.T.copy())
            )
            return self._row_dot(product, product)
        inputs = [self.tensor_name(x) for x in value.operands]
        if operation == "dot":
            return self._row_dot(*inputs)
        if operation == "less":
            return self._less(*inputs)
        return self.add_node(ONNX_OPERATORS[operation], *inputs)

    def _less(self, left: str, right: str) -> str:
        """Add a tensor that is 1 where left < right, and otherwise 0. Return its name."""
        return self.add_node("Cast", self.add_node("Less", left, right), to=TensorProto.DOUBLE)

    def nan_where_invalid(self, model: Surrogate) -> str:
        """Add a tensor (points, 1): NaN at points that `predict` would refuse, and 0 at others."""
        zero = self.tensor_name(0.0)
        validity = self.tensor_name(1.0)
        for k, entry in enumerate(model.encoding.inputs):
            x = self.add_node("Gather", "x", self.constant(np.array([k], np.int64)), axis=1)
            if entry.levels:
                indices = self.tensor_name(np.arange(len(entry.levels)))
                distances = self.add_node("Abs", self.add_node("Sub", x, indices))
                matches = self._less(distances, self.tensor_name(np.finfo(float).tiny))
                is_valid = self._row_dot(matches, matches)
            else:
                above = self._less(zero if entry.log else self.tensor_name(-np.inf), x)
                is_valid = self.add_node("Mul", above, self._less(x, self.tensor_name(np.inf)))
            validity = self.add_node("Mul", validity, is_valid)
        return self.add_node("Div", zero, validity)


def _onnx_model(builder: _OnnxBuilder, model: Surrogate, label: Label) -> Any:
    """An ONNX model of the builder's nodes, with the label as its description and metadata."""

    def declared(name: str, columns: int) -> Any:
        return helper.make_tensor_value_info(name, TensorProto.DOUBLE, ["points", columns])

    inputs = [declared("x", len(model.inputs))]
    results = [
        declared("mean", len(as_seen(model).outputs)),
        declared("sd", len(as_seen(model).outputs)),
    ]
    constants = list(builder.constants.values())
    onnx_model = helper.make_model(
        helper.make_graph(builder.nodes, "emulator", inputs, results, constants),
        opset_imports=[helper.make_opsetid("", OPSET)],
        ir_version=IR_VERSION,
        producer_name="emulator",
        producer_version=__version__,
        doc_string="\n".join(in_lines(label)),
    )
    metadata = {key: json.dumps(part, ensure_ascii=False) for key, part in asdict(label).items()}
    helper.set_model_props(onnx_model, metadata)
    return onnx_model


def files(model: Surrogate, path: Path) -> dict[Path, bytes]:
    """The content of a model's ONNX file, by path.

    Its input is `x` (points, inputs), and its outputs are `mean` and `sd` (points, outputs).
    """
    graph = _GraphWithoutArcsin(len(model.inputs))
    label = label_of(model)
    label = replace(label, notes=[*label.notes, PRECISION_NOTE])
    # Added to a constant, so that even an output that never varies has a row for each point.
    zero = graph.inputs[0] - graph.inputs[0]
    mean, sd, _, _ = outputs.marginals(model, graph)
    mean = [x if isinstance(x, Value) else zero + x for x in mean]
    sd = [x if isinstance(x, Value) else zero + x for x in sd]
    outputs.check_size([*mean, *sd], MOST_NUMBERS)
    builder = _OnnxBuilder()
    for value in dependencies([*mean, *sd]):
        builder.tensor_names[value] = builder.translate(value)
    invalid = builder.nan_where_invalid(model)
    for name, values in {"mean": mean, "sd": sd}.items():
        joined = builder.add_node("Concat", *map(builder.tensor_name, values), axis=1)
        builder.add_node("Add", joined, invalid, output=name)
    return {path: _onnx_model(builder, model, label).SerializeToString()}
