"""The C export: C99 and a header, which need only libm, allocate nothing and keep no state."""

from __future__ import annotations

import re
import textwrap
from pathlib import Path

from emulator.checks.errors import EmulatorError
from emulator.export import outputs
from emulator.export.label import in_lines, label_of
from emulator.export.listing import Listing, array_targets
from emulator.models.derived.quantities import as_seen
from emulator.models.expression_graph.graph import Graph
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array

# The most constants in a C export. A compiler takes about a gigabyte for so many.
MOST_NUMBERS = 7_000_000
NUMBERS_PER_LINE = 4
C_FUNCTIONS = {
    "minimum": "fmin",
    "maximum": "fmax",
    "absolute": "fabs",
    "arcsin": "asin",
    "sqrt": "sqrt",
    "exp": "exp",
    "log": "log",
    "sin": "sin",
}
# Every export's label has these words, so a header without them is the user's own.
EXPORT_MARK = "Written by emulator"

HEADER = """\
/*
{comment}
 */
#ifndef {NAME}_EMULATOR_H
#define {NAME}_EMULATOR_H

#define {NAME}_INPUTS {inputs}
#define {NAME}_OUTPUTS {outputs}

#ifdef __cplusplus
extern "C" {{
#endif

/* One point. A level is given by its index. sd is that of a new run; NULL is much quicker.
 * Every result is NaN if an input is not finite, is no level's index, or is not above zero on a
 * log scale.
 * Threads may call it at once. Do not compile it with -ffast-math. From Fortran:
 *
 *   interface
 *     subroutine {name}_predict(x, mean, sd) bind(c, name="{name}_predict")
 *       use iso_c_binding
 *       real(c_double), intent(in) :: x(*)
 *       real(c_double), intent(out) :: mean(*)
 *       real(c_double), intent(out), optional :: sd(*)
 *     end subroutine
 *   end interface
 */
void {name}_predict(const double *x, double *mean, double *sd);

#ifdef __cplusplus
}}
#endif
#endif
"""

SOURCE = """\
/* {name}_predict: see its header. */
#include <math.h>

#include "{header}"

{arrays}

static void mean_alone(const double *x, double *mean) {{
{mean_alone}
}}

static void mean_and_sd(const double *x, double *mean, double *sd) {{
{mean_and_sd}
}}

static int is_valid(const double *x) {{
{checks}
  return 1;
}}

void {name}_predict(const double *x, double *mean, double *sd) {{
  if (!is_valid(x)) {{
    for (long j = 0; j < {NAME}_OUTPUTS; j++) {{
      mean[j] = NAN;
      if (sd) sd[j] = NAN;
    }}
  }} else if (sd) mean_and_sd(x, mean, sd);
  else mean_alone(x, mean);
}}
"""


def _comment_line(line: str) -> str:
    """A line of the user's text, made safe within a C block comment and prefixed with " * ".

    An underscore is put wherever the text could end the comment, start another, form a trigraph,
    or join the next line.
    """
    line = "".join(letter if letter.isprintable() else " " for letter in line)
    return " * " + re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)|(?<=\\)(?= *$)", "_", line)


def _function_body(statements: list[str], scratch_length: int) -> str:
    """The indented body of a C function: any scratch vector's declaration, then the statements."""
    lines = []
    if scratch_length:
        lines.append(f"double k[{scratch_length}];")
    # A constant model does not read x, which would draw a compiler's warning.
    lines.append("(void)x;")
    return textwrap.indent("\n".join([*lines, *statements]), "  ")


def _array_definition(index: int, array: Array) -> str:
    """The C definition of the constant array `c{index}`, with digits that read back exactly."""
    numbers = list(map(repr, array.tolist()))
    starts = range(0, len(numbers), NUMBERS_PER_LINE)
    rows = [", ".join(numbers[start : start + NUMBERS_PER_LINE]) for start in starts]
    return f"static const double c{index}[] = {{\n  " + ",\n  ".join(rows) + "};"


def _identifier(stem: str) -> str:
    """A file's stem as a C identifier, with "model_" before it unless it starts with a letter."""
    name = re.sub(r"\W", "_", stem, flags=re.ASCII)
    return name if name[:1].isalpha() else f"model_{name}"


def _input_checks(model: Surrogate) -> str:
    """The C statements that return 0 for a point that `predict` would refuse.

    The arithmetic would hide it: `fmin` and `fmax` drop a NaN, and a bad level matches none.
    """
    lines = []
    for k, entry in enumerate(model.encoding.inputs):
        x = f"x[{k}]"
        if entry.levels:
            condition = f"{x} >= 0 && {x} < {len(entry.levels)} && {x} == (long){x}"
        elif entry.log:
            condition = f"isfinite({x}) && {x} > 0"
        else:
            condition = f"isfinite({x})"
        lines.append(f"  if (!({condition})) return 0;")
    return "\n".join(lines)


def _source_text(model: Surrogate, name: str, header_name: str) -> str:
    """The text of the .c file, which defines `{name}_predict` and includes the named header."""
    graph = Graph(len(model.inputs))
    listing = Listing(C_FUNCTIONS, float_type="double", index_type="long")
    mean, sd, _, _ = outputs.marginals(model, graph)
    outputs.check_size([*mean, *sd], MOST_NUMBERS)
    mean_alone = listing.statements(array_targets(mean=outputs.means(model, graph)))
    mean_and_sd = listing.statements(array_targets(mean=mean, sd=sd))
    return SOURCE.format(
        name=name,
        NAME=name.upper(),
        checks=_input_checks(model),
        header=header_name,
        arrays="\n".join(_array_definition(k, array) for k, array in enumerate(listing.arrays)),
        mean_alone=_function_body(*mean_alone),
        mean_and_sd=_function_body(*mean_and_sd),
    )


def _header_text(model: Surrogate, name: str) -> str:
    """The text of the .h file, which declares `{name}_predict` below the model's label."""
    return HEADER.format(
        comment="\n".join(_comment_line(line).rstrip() for line in in_lines(label_of(model))),
        name=name,
        NAME=name.upper(),
        inputs=len(model.inputs),
        outputs=len(as_seen(model).outputs),
    )


def files(model: Surrogate, path: Path) -> dict[Path, bytes]:
    """The contents of a model's C source `path`, and of the header beside it, by path.

    A header is refused if C cannot include its name, or if it would replace the user's own file.
    """
    header = path.with_suffix(".h")
    if re.search(r"""["'\\]|\?\?""", header.name) or not header.name.isprintable():
        raise EmulatorError(f"{path}: C cannot include a header of this name. Use a plainer one.")
    if header.is_file() and EXPORT_MARK.encode() not in header.read_bytes():
        raise EmulatorError(f"{header} is not an export, and would be lost. Choose another name.")
    name = _identifier(path.stem)
    return {
        path: _source_text(model, name, header.name).encode(),
        header: _header_text(model, name).encode(),
    }
