"""C99 and its header: only libm, no allocation, and nothing but constants outside the call."""

from __future__ import annotations

import re
import textwrap
from pathlib import Path

from emulator.checks.errors import EmulatorError
from emulator.export import outputs
from emulator.export.label import in_lines, label_of
from emulator.export.listing import Listing, targets
from emulator.models.expression_graph.graph import Graph
from emulator.models.model import Model

# A compiler takes about a gigabyte for so many.
MOST_NUMBERS = 7_000_000
FUNCTIONS = {"minimum": "fmin", "maximum": "fmax", "absolute": "fabs", "arcsin": "asin"}
FUNCTIONS |= {name: name for name in ("sqrt", "exp", "log", "sin")}
MARK = "Written by emulator"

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
{alone}
}}

static void mean_and_sd(const double *x, double *mean, double *sd) {{
{both}
}}

void {name}_predict(const double *x, double *mean, double *sd) {{
  if (sd) mean_and_sd(x, mean, sd);
  else mean_alone(x, mean);
}}
"""


def _comment(line: str) -> str:
    """Text that cannot end its comment, start another, form a trigraph, or join the next line."""
    line = "".join(letter if letter.isprintable() else " " for letter in line)
    return " * " + re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)|(?<=\\)(?= *$)", "_", line)


def _body(lines: list[str], scratch: int) -> str:
    start = [f"double k[{scratch}];"] * bool(scratch)
    return textwrap.indent("\n".join([*start, "(void)x;", *lines]), "  ")


def files(model: Model, path: Path) -> dict[Path, bytes]:
    """NAME.c, and NAME.h beside it."""
    header = path.with_suffix(".h")
    if re.search(r"""["'\\]|\?\?""", header.name) or not header.name.isprintable():
        raise EmulatorError(f"{path}: C cannot include a header of this name. Use a plainer one.")
    if header.is_file() and MARK.encode() not in header.read_bytes():
        raise EmulatorError(f"{header} is not an export, and would be lost. Choose another name.")
    name = re.sub(r"^(?![A-Za-z])", "model_", re.sub(r"\W", "_", path.stem, flags=re.ASCII))
    graph = Graph(len(model.inputs))
    listing = Listing(FUNCTIONS, "double", "long")
    mean, sd, _, _ = outputs.marginals(model, graph)
    outputs.check_size([*mean, *sd], MOST_NUMBERS)
    alone = _body(*listing.statements(targets(mean=outputs.means(model, graph))))
    both = _body(*listing.statements(targets(mean=mean, sd=sd)))
    arrays = []
    for k, array in enumerate(listing.arrays):
        numbers = list(map(repr, array.tolist()))
        rows = (", ".join(numbers[at : at + 4]) for at in range(0, len(numbers), 4))
        arrays.append(f"static const double c{k}[] = {{\n  " + ",\n  ".join(rows) + "};")
    source = SOURCE.format(
        name=name, header=header.name, arrays="\n".join(arrays), alone=alone, both=both
    )
    declared = HEADER.format(
        comment="\n".join(_comment(line).rstrip() for line in in_lines(label_of(model))),
        name=name,
        NAME=name.upper(),
        inputs=len(model.inputs),
        outputs=len(model.outputs),
    )
    return {path: source.encode(), header: declared.encode()}
