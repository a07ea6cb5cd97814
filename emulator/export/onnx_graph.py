"""ONNX, in standard operators that ONNX Runtime has for doubles."""

from __future__ import annotations

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from emulator.checks.errors import EmulatorError
from emulator.export import outputs
from emulator.export.label import in_lines, label_of
from emulator.gp.kernels.elementary import ARCSIN
from emulator.models.expression_graph.graph import Graph, Value, choose, needed
from emulator.models.model import Model
from emulator.version import __version__

try:
    from onnx import TensorProto, helper, numpy_helper
except ImportError:
    raise EmulatorError("An ONNX export needs the onnx package: pip install onnx") from None

# A file cannot pass 2 GB, and triangular matrices are stored whole.
MOST_NUMBERS = 100_000_000
OPSET = 17
IR_VERSION = 8
OPERATORS = {"add": "Add", "subtract": "Sub", "multiply": "Mul", "divide": "Div", "sin": "Sin"}
OPERATORS |= {"minimum": "Min", "maximum": "Max", "absolute": "Abs", "sqrt": "Sqrt"}
OPERATORS |= {"exp": "Exp", "log": "Log"}


class _WithoutArcsin(Graph):
    """The runtime has Asin for floats alone, so its series stands in."""

    def record(self, operation: str, *operands: Any, size: int = 0) -> Any:
        if operation != "arcsin":
            return super().record(operation, *operands, size=size)
        (x,) = operands
        series = 0.0
        far = abs(x) > 0.5
        square = choose(far, np.maximum(1 - abs(x), 0) / 2, x * x)
        for coefficient in ARCSIN:
            series = series * square + coefficient
        angle = np.sqrt(square) * series
        return np.sign(x) * choose(far, np.pi / 2 - 2 * angle, angle)


class _Nodes:
    """Every tensor is (points, 1) or (points, elements)."""

    def __init__(self) -> None:
        self.nodes: list[Any] = []
        self.constants: dict[Any, Any] = {}
        self.names: dict[Value, str] = {}

    def add(self, operator: str, *inputs: str, output: str = "", **attributes: Any) -> str:
        output = output or f"v{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, inputs, [output], **attributes))
        return output

    def constant(self, array: Any) -> str:
        key = array.dtype, array.shape, array.tobytes()
        if key not in self.constants:
            self.constants[key] = numpy_helper.from_array(array, f"c{len(self.constants)}")
        return str(self.constants[key].name)

    def name(self, x: Any) -> str:
        # The runtime folds a bare scalar into a MatMul beside it, in single precision.
        if isinstance(x, Value):
            return self.names[x]
        return self.constant(np.reshape(x, (1, -1)).astype(float))

    def emit(self, value: Value) -> str:
        operation = value.operation
        operands = value.operands
        if operation == "input":
            return self.add("Gather", "x", self.constant(np.array(operands, np.int64)), axis=1)
        if operation == "squares":
            white = self.add("MatMul", self.name(operands[0]), self.constant(operands[1].T.copy()))
            inputs = [white, white]
        else:
            inputs = [self.name(x) for x in operands]
        if operation in OPERATORS:
            return self.add(OPERATORS[operation], *inputs)
        if operation == "less":
            return self.add("Cast", self.add("Less", *inputs), to=TensorProto.DOUBLE)
        across = self.constant(np.array([1], np.int64))
        return self.add("ReduceSum", self.add("Mul", *inputs), across)


def files(model: Model, path: Path) -> dict[Path, bytes]:
    """One input `x` (points, inputs), and the outputs `mean` and `sd` (points, outputs)."""
    graph = _WithoutArcsin(len(model.inputs))
    made = _Nodes()
    label = label_of(model)
    # Even an output that never varies has a row for each point.
    zero = graph.inputs[0] - graph.inputs[0]
    mean, sd = (
        [x if isinstance(x, Value) else zero + x for x in part]
        for part in outputs.marginals(model, graph)[:2]
    )
    outputs.check_size([*mean, *sd], MOST_NUMBERS)
    for value in needed([*mean, *sd]):
        made.names[value] = made.emit(value)
    for name, part in (("mean", mean), ("sd", sd)):
        made.add("Concat", *map(made.name, part), output=name, axis=1)
    sizes = {"x": len(model.inputs), "mean": len(mean), "sd": len(sd)}
    x, *results = (
        helper.make_tensor_value_info(name, TensorProto.DOUBLE, ["points", size])
        for name, size in sizes.items()
    )
    whole = helper.make_model(
        helper.make_graph(made.nodes, "emulator", [x], results, list(made.constants.values())),
        opset_imports=[helper.make_opsetid("", OPSET)],
        ir_version=IR_VERSION,
        producer_name="emulator",
        producer_version=__version__,
        doc_string="\n".join(in_lines(label)),
    )
    facts = {key: json.dumps(part, ensure_ascii=False) for key, part in asdict(label).items()}
    helper.set_model_props(whole, facts)
    return {path: whole.SerializeToString()}
