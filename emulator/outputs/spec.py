"""`OutputSpec`: the one place that knows an output's shape.

Runs and predictions are matrices with a column for each number that the simulator gives. A scalar
output is one column. A series, such as a curve over time, is several, named `NAME[0]`, `NAME[1]`
and so on. No other module builds or parses such names. A field's columns are a sample of its cells,
named in the same way by their numbers.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from emulator.checks import limits
from emulator.numerics.arrays import Array
from emulator.outputs.fields.layout import Layout

_BRACKETED = re.compile(r"(.+)\[(\d+)\]", re.DOTALL)
_NUMBERED = re.compile(r"(.*?)[ _.=@]?(-?\d+(?:\.\d+)?)", re.DOTALL)
# Only this much of a name is searched for a trailing number, which bounds the pattern's time.
_SEARCHED_CHARACTERS = 500


@dataclass(frozen=True, eq=False)
class OutputSpec:
    """One output of a simulator: a scalar, a series or a field.

    Attributes
    ----------
    name
        The output's name. That of a series is the common stem of its columns' names.
    columns
        The positions of its elements among the columns of the runs, in order along the series.
    coordinates
        Each element's place along the series.
    bounds
        (2, elements): the lowest and highest value of each element, infinite where there is none.
    mask
        (elements,): true for an element that has no emulator, and so is predicted as NaN.
    unit
        A label, or "".
    axis
        The name of what `coordinates` measure, such as "time".
    layout
        For a field: its shape, and its grid or mesh. Its `coordinates` are then the numbers of the
        cells that have columns.
    """

    name: str
    columns: tuple[int, ...]
    coordinates: tuple[float, ...]
    bounds: Array
    mask: Array
    unit: str = ""
    axis: str = "Index"
    layout: Layout | None = None

    @classmethod
    def from_columns(
        cls,
        names: Sequence[str],
        *,
        units: Mapping[str, str] | None = None,
        bounds: Array | None = None,
        mask: Array | None = None,
        layouts: Mapping[str, Layout] | None = None,
    ) -> list[OutputSpec]:
        """Group named columns into outputs, in the order of their first columns.

        `t[0]`, `t[1]`, ... are the series `t`. So are `mass_1840`, `mass_1841`, ... if there are
        more than `limits.FEW_OUTPUTS` of them. Every other column is a scalar.

        Parameters
        ----------
        names
            The name of each column.
        units
            The unit of each column that has one, by name.
        bounds, mask
            As the attributes, for all the columns: (2, columns) and (columns,).
        layouts
            The layout of each series that is a sample of a field, by name.

        Examples
        --------
        >>> specs = OutputSpec.from_columns(["mass", "t[0]", "t[1]"])
        >>> [(spec.name, spec.shape) for spec in specs]
        [('mass', ()), ('t', (2,))]
        """
        if bounds is None:
            bounds = np.repeat([[-np.inf], [np.inf]], len(names), axis=1)
        if mask is None:
            mask = np.zeros(len(names), dtype=bool)
        outputs = _find_series(names)
        in_series = {column for _, elements in outputs for column, _ in elements}
        outputs += [(name, [(k, 0.0)]) for k, name in enumerate(names) if k not in in_series]
        specs = []
        for name, elements in outputs:
            columns, coordinates = zip(*elements, strict=True)
            picked = list(columns)
            unit = cls.unit_of(name, units or {})
            spec = cls(name, columns, coordinates, bounds[:, picked], mask[picked], unit)
            specs.append(replace(spec, layout=(layouts or {}).get(name)))
        return sorted(specs, key=lambda spec: min(spec.columns))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one run's value: () for a scalar, (elements,) for a series, or a field's."""
        if self.layout:
            return self.layout.shape
        return (len(self.columns),) if len(self.columns) > 1 else ()

    @property
    def is_series(self) -> bool:
        """Whether the output has several columns, as a series does, and a field's sample too."""
        return len(self.columns) > 1

    @property
    def unmasked_columns(self) -> list[int]:
        """The columns of the elements that have an emulator."""
        return [k for k, masked in zip(self.columns, self.mask, strict=True) if not masked]

    @property
    def label(self) -> str:
        """The name, with any unit in brackets."""
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def along(self, axis: str, coordinates: Iterable[float]) -> OutputSpec:
        """This series on a named axis, such as the times to which it was resampled."""
        return replace(self, axis=axis, coordinates=tuple(coordinates))

    @staticmethod
    def element_name(name: str, position: int) -> str:
        """The name of the column that holds one element of a series."""
        return f"{name}[{position}]"

    @classmethod
    def column_names(cls, name: str, size: int) -> list[str]:
        """The names of the columns that hold an output of `size` numbers."""
        if size == 1:
            return [name]
        return [cls.element_name(name, position) for position in range(size)]

    @staticmethod
    def owner_of(column: str) -> str:
        """The output that a column belongs to: `t` for `t[3]`, and otherwise its own name."""
        return column.rpartition("[")[0] or column

    @classmethod
    def fields_among(cls, names: Collection[str]) -> list[str]:
        """The fields among some names: those that stand there both whole and by their cells."""
        owners = dict.fromkeys(at[0] for at in map(cls.element_of, names) if at)
        return [owner for owner in owners if owner in names]

    @staticmethod
    def element_of(column: str) -> tuple[str, int] | None:
        """The output and the position that a name such as `t[3]` gives; None for any other name."""
        match = _BRACKETED.fullmatch(column)
        return (match[1], int(match[2])) if match else None

    @staticmethod
    def elements_named_in(text: str, name: str) -> list[str]:
        """The elements of the series `name` that a text mentions, such as `t[3]`."""
        return re.findall(rf"{re.escape(name)}\[\d+\]", text)

    @staticmethod
    def elements_wildcard(wildcard: str) -> str:
        """The `fnmatch` pattern for every element of the series whose names match `wildcard`."""
        return wildcard + "[[]*]"

    @staticmethod
    def unit_of(name: str, units: Mapping[str, str]) -> str:
        """The unit of a column or of a whole series, given units by column; or ""."""
        of_elements = (unit for column, unit in units.items() if column.startswith(f"{name}["))
        return units.get(name) or next(of_elements, "")


def _find_series(names: Sequence[str]) -> list[tuple[str, list[tuple[int, float]]]]:
    """Each series among some columns: its name, and its (column, coordinate) pairs in order."""
    candidates: dict[tuple[str, bool], list[tuple[int, float]]] = defaultdict(list)
    for column, name in enumerate(names):
        match = _BRACKETED.fullmatch(name) or _NUMBERED.fullmatch(name[:_SEARCHED_CHARACTERS])
        if match:
            stem = match[1] or "series"
            candidates[stem, match.re is _BRACKETED].append((column, float(match[2])))
    series = []
    for (stem, is_bracketed), elements in candidates.items():
        fewest = 2 if is_bracketed else limits.FEW_OUTPUTS + 1
        if len(elements) >= fewest and stem not in names:
            series.append((stem, sorted(elements, key=lambda element: element[1])))
    return series
