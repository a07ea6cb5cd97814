"""The model options: the same words in the study file, in `emulator.fit` and as flags."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PositiveFloat,
    ValidationError,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from emulator.checks.errors import EmulatorError, listed, suggestion
from emulator.checks.schema import Section, explain, problem
from emulator.formulas.expressions import names_in, parse_formula
from emulator.models import kernel_syntax
from emulator.models.catalogue import BASELINES, NAMED_KERNELS

MEANS = ("constant", "zero", "linear", "quadratic")
NOISES = ("auto", "none", "heteroskedastic")
PRIOR_KEYS = {
    "uniform": ("min", "max"),
    "normal": ("mean", "sd"),
    "lognormal": ("median", "sigma"),
    "gamma": ("shape", "rate"),
}


class Setting(Section):
    """What is known about a hyperparameter, in the data's units. A bare number fixes it."""

    value: float | None = None
    """Fix it at this."""
    min: float | None = None
    """Its lower bound."""
    max: float | None = None
    """Its upper bound."""
    prior: Literal["uniform", "normal", "lognormal", "gamma"] | None = None
    """Its prior, in place of the weak default."""
    mean: float | None = None
    """Of a normal prior."""
    sd: PositiveFloat | None = None
    """Of a normal prior."""
    median: PositiveFloat | None = None
    """Of a log-normal prior."""
    sigma: PositiveFloat | None = None
    """The sd of the logarithm, under a log-normal prior."""
    shape: PositiveFloat | None = None
    """Of a gamma prior."""
    rate: PositiveFloat | None = None
    """Of a gamma prior."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = set(self.model_dump(exclude_none=True))
        needed = PRIOR_KEYS.get(self.prior or "", ())
        if not given >= set(needed):
            raise problem(f"a {self.prior} prior needs {listed(needed)}.")
        allowed = {"value"} if "value" in given else {"min", "max", "prior", *needed}
        if given - allowed:
            raise problem(f"{listed(sorted(given - allowed))} has no use here. Remove it.")
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise problem("min must be below max.")
        return self


def _either(*types: str) -> WithJsonSchema:
    return WithJsonSchema({"anyOf": [{"type": name} for name in types]})


def _number(value: Any) -> float | None:
    try:
        return None if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        return None


def _bare_number(value: Any) -> Any:
    return value if isinstance(value, dict | Setting) else {"value": value}


class Options(Section):
    """One model."""

    type: Literal[("gp", *BASELINES)] = "gp"  # type: ignore[valid-type]
    """A Gaussian process, or one of the baselines."""
    degree: Annotated[int, Field(ge=1, le=2)] | None = None
    """For `mars`, the order of interactions (2 if left out); for `linear`, 1 or 2 (quadratic)."""
    kernel: str = "auto"
    """`auto`, a kernel's name, an expression such as `linear + periodic * gaussian`, or `none`."""
    isotropic: bool = False
    """One lengthscale for all inputs, instead of one each."""
    mean: Annotated[Any, _either("string", "array", "number")] = "constant"
    """`constant`, `zero`, `linear`, `quadratic`, a list of basis formulas, or one fixed formula."""
    noise: Annotated[Any, _either("string", "number", "array", "object")] = "auto"
    """`auto`, `none`, `heteroskedastic`, or a known sd: one, a list, or `{column: NAME}`."""
    transform: Literal["auto", "none", "log"] | None = None
    """Of the output. Left out, it is `auto` with `kernel: auto` and otherwise `none`."""
    outliers: Literal["auto", "none"] | None = None
    """`auto` names the runs that the others contradict, and gives them no weight. Left out, it is
    `auto` for the automatic GP and otherwise `none`."""
    inference: Literal["map", "mle", "variational", "mcmc"] = "map"
    """How the hyperparameters are estimated."""
    solver: Literal["auto", "exact", "vecchia", "inducing"] = "auto"
    """`auto` is exact up to 2,500 distinct points, and then the better approximation."""
    neighbours: Annotated[int, Field(ge=1, le=5000)] = 140
    """How many runs each of `vecchia`'s predictions uses."""
    inducing_points: Annotated[int, Field(ge=1, le=10000)] = 2500
    """The most points that `inducing` may use."""
    components: Annotated[Any, _either("string", "number")] = "auto"
    """Principal components of many outputs: `auto`, `none`, a count, or a fraction of variance."""
    hyperparameters: dict[
        str,
        Annotated[Setting, BeforeValidator(_bare_number, json_schema_input_type=float | Setting)],
    ] = {}
    """Values, bounds or priors, by name: `lengthscale`, `lengthscale[x]`, `periodic.period`."""

    @field_validator("kernel")
    @classmethod
    def _check_kernel(cls, kernel: str) -> str:
        if kernel not in ("auto", "none"):
            kernel_syntax.parse_kernel(kernel)
        return kernel

    @field_validator("mean")
    @classmethod
    def _check_mean(cls, mean: Any) -> Any:
        def checked(term: Any) -> Any:
            if not callable(term):
                parse_formula(term := str(term))
            return term

        if not isinstance(mean, list | tuple):
            return checked(mean)
        if not mean:
            raise problem("the list of basis functions is empty. Write `zero` for no mean.")
        return [checked(term) for term in mean]

    @field_validator("noise")
    @classmethod
    def _check_noise(cls, noise: Any) -> Any:
        noise = noise.tolist() if hasattr(noise, "tolist") else noise
        if noise is None or noise in NOISES:
            return noise or "none"
        if isinstance(noise, dict) and set(noise) == {"column"}:
            return {"column": str(noise["column"])}
        if isinstance(noise, str) and _number(noise) is None:
            raise problem(f"'{noise}' is not known. {suggestion(noise, NOISES)} Or give an sd.")
        several = isinstance(noise, list | tuple)
        sds = [_number(sd) for sd in (noise if several else [noise])]
        if not all(sd is not None and 0 <= sd < math.inf for sd in sds):
            raise problem("a known noise is an sd of zero or more, a list, or {column: NAME}.")
        return sds if several else sds[0] or "none"

    @field_validator("components")
    @classmethod
    def _check_components(cls, components: Any) -> Any:
        if components in ("auto", "none", None):
            return components or "none"
        number = _number(components)
        if number is None or not (0 < number < 1 or (number >= 1 and number.is_integer())):
            raise problem("should be auto, none, a count, or a fraction between 0 and 1.")
        return number if number < 1 else int(number)

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        changed = set(self.model_dump(exclude_defaults=True))
        if self.type == "gp" and self.degree is not None:
            raise problem("only mars and linear have a degree. For a GP, set `mean`.", "degree")
        unused = changed - {"type", "degree", "transform", "components"}
        if self.type != "gp" and unused:
            raise problem(f"only a GP has this option. Remove it from {self.type}.", min(unused))
        unused -= {"kernel", "mean"}
        if self.kernel == "none" and unused:
            raise problem("a regression with no kernel does not take this option.", min(unused))
        if self.inference in ("mcmc", "variational") and self.solver in ("vecchia", "inducing"):
            raise problem(f"{self.inference} needs the exact solver.", "solver")
        if self.transform == "log" and self.known_noise:
            raise problem(
                "a known sd in the output's units rules out a log transform.", "transform"
            )
        if self.noise != "auto" and {"noise", "nugget"} & set(self.hyperparameters):
            raise problem("the noise is set twice. Leave `noise` as auto.", "hyperparameters")
        if self.solver == "vecchia" and self.kernel != "auto":
            tree = kernel_syntax.parse_kernel(self.kernel)
            if (
                isinstance(tree, kernel_syntax.Branch)
                or tree.inputs
                or "radial" not in NAMED_KERNELS[tree.name]
            ):
                raise problem(
                    "vecchia needs one Gaussian, Matérn or exponential kernel over all inputs. "
                    "Use `solver: inducing` for others.",
                    "solver",
                )
        return self

    @property
    def is_automatic(self) -> bool:
        """Whether the kernels are ours to choose and blend: no option calls for a plain one."""
        plain = self.isotropic or self.hyperparameters or self.inference != "map"
        return self.type == "gp" and self.kernel == "auto" and not plain

    @property
    def rejects_outliers(self) -> bool:
        """Whether to look for runs that the others contradict."""
        return self.outliers == "auto" or (self.outliers is None and self.is_automatic)

    @property
    def mean_has_constant(self) -> bool:
        """Whether the mean is a polynomial, so that the output's zero does not matter."""
        return self.mean in ("constant", "linear", "quadratic")

    @property
    def known_noise(self) -> bool:
        """Whether the noise sd is given."""
        return not isinstance(self.noise, str)

    @property
    def noise_column(self) -> str | None:
        """The column that holds each run's noise sd, if one does."""
        return self.noise["column"] if isinstance(self.noise, dict) else None

    def check_names(self, inputs: Collection[str]) -> None:
        """Refuse formulas and kernels that name what is not an input."""
        terms = self.mean if isinstance(self.mean, list) else [self.mean]
        formulas = [] if self.mean in MEANS else [t for t in terms if isinstance(t, str)]
        named = {"mean": set().union(*(names_in(parse_formula(text)) for text in formulas))}
        if self.kernel not in ("auto", "none"):
            tree = kernel_syntax.parse_kernel(self.kernel)
            named["kernel"] = kernel_syntax.inputs_in(tree)
            for leaf in kernel_syntax.leaves(tree):
                if leaf.name == "spherical" and len(leaf.inputs or inputs) > 3:
                    raise EmulatorError(
                        "kernel: spherical is valid up to three inputs. "
                        "Name those it should see, as in spherical(a, b)."
                    )
        for key, names in named.items():
            for name in sorted(names - {*inputs, "pi"}):
                known = [*inputs, *(MEANS if key == "mean" else ())]
                raise EmulatorError(f"{key}: '{name}' is not an input. {suggestion(name, known)}")


def parse_options(given: dict[str, Any]) -> Options:
    """Validate options from Python or the command line."""
    try:
        return Options.model_validate(given)
    except ValidationError as error:
        where, message = explain(error)
        raise EmulatorError(f"{'.'.join(map(str, where))}: {message}") from None
