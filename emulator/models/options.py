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
from emulator.checks.schema import Section, explain, option_error
from emulator.formulas.expressions import names_in, parse_formula
from emulator.models import kernel_syntax
from emulator.models.catalogue import BASELINES, NAMED_KERNELS
from emulator.models.data.formula_spelling import formula_spelt_as

# The words that `mean` takes in place of a formula.
MEANS = ("constant", "zero", "linear", "quadratic")
# The words that `noise` takes in place of a known sd.
NOISES = ("auto", "none", "heteroskedastic")
# The keys of a `Setting` that each prior needs.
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
        """Refuse a prior that lacks its parameters, keys that have no use, and crossed bounds."""
        given = set(self.model_dump(exclude_none=True))
        needed = PRIOR_KEYS.get(self.prior or "", ())
        if not given >= set(needed):
            raise option_error(f"a {self.prior} prior needs {listed(needed)}.")
        allowed = {"value"} if "value" in given else {"min", "max", "prior", *needed}
        if given - allowed:
            raise option_error(f"{listed(sorted(given - allowed))} has no use here. Remove it.")
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise option_error("min must be below max.")
        return self


def _either(*types: str) -> WithJsonSchema:
    """An annotation that lists these JSON types in the schema of a field typed `Any`."""
    return WithJsonSchema({"anyOf": [{"type": name} for name in types]})


def _as_number(value: Any) -> float | None:
    """A number or numeric text as a float, or None for anything else, booleans included."""
    if isinstance(value, bool):
        return None
    try:
        return float(value)
    except (TypeError, ValueError):
        return None


def _bare_number(value: Any) -> Any:
    """Expand a hyperparameter given as a bare number to the setting `{"value": number}`."""
    return value if isinstance(value, dict | Setting) else {"value": value}


def _checked_mean_term(term: Any) -> Any:
    """A term of the `mean` option: a callable as it is, or else text that parses as a formula."""
    if callable(term):
        return term
    text = str(term)
    parse_formula(text)
    return text


def _checked_noise_sd(value: Any) -> float:
    """A known noise sd as a float, refusing anything but a finite number of zero or more."""
    sd = _as_number(value)
    if sd is None or not 0 <= sd < math.inf:
        raise option_error("a known noise is an sd of zero or more, a list, or {column: NAME}.")
    return sd


def _is_one_stationary_kernel(kernel: str) -> bool:
    """Whether a kernel expression is one Gaussian, Matérn or exponential kernel of all inputs."""
    tree = kernel_syntax.parse_kernel(kernel)
    if isinstance(tree, kernel_syntax.Branch) or tree.inputs:
        return False
    # Only the stationary kernels have this switch.
    return "radial" in NAMED_KERNELS[tree.name]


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
        """Refuse a kernel expression that does not parse."""
        if kernel not in ("auto", "none"):
            kernel_syntax.parse_kernel(kernel)
        return kernel

    @field_validator("mean")
    @classmethod
    def _check_mean(cls, mean: Any) -> Any:
        """Check that the mean's formulas parse, and return them as text: one, or a list."""
        if not isinstance(mean, list | tuple):
            return _checked_mean_term(mean)
        if not mean:
            raise option_error("the list of basis functions is empty. Write `zero` for no mean.")
        return [_checked_mean_term(term) for term in mean]

    @field_validator("noise")
    @classmethod
    def _check_noise(cls, noise: Any) -> Any:
        """Normalise `noise` to a word in `NOISES`, an sd, a list of sds, or {"column": name}.

        None, and a single sd of zero, become "none".
        """
        if hasattr(noise, "tolist"):
            noise = noise.tolist()
        if noise is None:
            return "none"
        if noise in NOISES:
            return noise
        if isinstance(noise, dict) and set(noise) == {"column"}:
            return {"column": str(noise["column"])}
        if isinstance(noise, str) and _as_number(noise) is None:
            raise option_error(
                f"'{noise}' is not known. {suggestion(noise, NOISES)} Or give an sd."
            )
        if isinstance(noise, list | tuple):
            return [_checked_noise_sd(sd) for sd in noise]
        sd = _checked_noise_sd(noise)
        return sd if sd > 0 else "none"

    @field_validator("components")
    @classmethod
    def _check_components(cls, components: Any) -> Any:
        """Normalise `components` to "auto", "none", an int count, or a fraction of variance."""
        if components is None:
            return "none"
        if components in ("auto", "none"):
            return components
        number = _as_number(components)
        if number is not None and 0 < number < 1:
            return number
        if number is not None and number >= 1 and number.is_integer():
            return int(number)
        raise option_error("should be auto, none, a count, or a fraction between 0 and 1.")

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        """Refuse options that contradict one another, or that the kind of model would ignore."""
        if self.type == "gp" and self.degree is not None:
            raise option_error(
                "only mars and linear have a degree. For a GP, set `mean`.", "degree"
            )
        changed = set(self.model_dump(exclude_defaults=True))
        gp_only = changed - {"type", "degree", "transform", "components"}
        if self.type != "gp" and gp_only:
            raise option_error(
                f"only a GP has this option. Remove it from {self.type}.", min(gp_only)
            )
        kernel_only = gp_only - {"kernel", "mean"}
        if self.kernel == "none" and kernel_only:
            raise option_error(
                "a regression with no kernel does not take this option.", min(kernel_only)
            )
        if self.inference in ("mcmc", "variational") and self.solver in ("vecchia", "inducing"):
            raise option_error(f"{self.inference} needs the exact solver.", "solver")
        if self.transform == "log" and self.known_noise:
            raise option_error(
                "a known sd in the output's units rules out a log transform.", "transform"
            )
        if self.noise != "auto" and {"noise", "nugget"} & set(self.hyperparameters):
            raise option_error("the noise is set twice. Leave `noise` as auto.", "hyperparameters")
        names_a_kernel = self.kernel != "auto"
        if (
            self.solver == "vecchia"
            and names_a_kernel
            and not _is_one_stationary_kernel(self.kernel)
        ):
            raise option_error(
                "vecchia needs one Gaussian, Matérn or exponential kernel over all inputs. "
                "Use `solver: inducing` for others.",
                "solver",
            )
        return self

    @property
    def is_automatic(self) -> bool:
        """Whether the options ask for the automatic GP, which is an ensemble of kernels.

        A named kernel, `isotropic`, `hyperparameters` or another `inference` calls for one GP.
        """
        needs_one_gp = self.isotropic or self.hyperparameters or self.inference != "map"
        return self.type == "gp" and self.kernel == "auto" and not needs_one_gp

    @property
    def rejects_outliers(self) -> bool:
        """Whether the fit looks for outliers: if asked to, and by default for the automatic GP."""
        return self.outliers == "auto" or (self.outliers is None and self.is_automatic)

    @property
    def mean_has_constant(self) -> bool:
        """Whether the mean is a polynomial with an intercept, so that outputs may be centred."""
        return self.mean in ("constant", "linear", "quadratic")

    @property
    def known_noise(self) -> bool:
        """Whether the user gave the noise sd: as a number, a list or a column."""
        return not isinstance(self.noise, str)

    @property
    def noise_column(self) -> str | None:
        """The column that holds each run's noise sd, if one does."""
        return self.noise["column"] if isinstance(self.noise, dict) else None

    def _names_in_mean(self) -> set[str]:
        """The names that the formulas of the `mean` option use."""
        names: set[str] = set()
        if self.mean in MEANS:
            return names
        terms = self.mean if isinstance(self.mean, list) else [self.mean]
        for term in terms:
            if isinstance(term, str):
                names |= names_in(parse_formula(term))
        return names

    def spelt_for(self, inputs: Collection[str]) -> Self:
        """These options with the mean's and the kernel's names in the Unicode form of `inputs`."""

        def respelt(term: Any) -> Any:
            if isinstance(term, list):
                return list(map(respelt, term))
            return formula_spelt_as(term, inputs) if isinstance(term, str) else term

        given = {"mean": self.mean, "kernel": self.kernel}
        changes = {key: respelt(value) for key, value in given.items() if respelt(value) != value}
        return self.model_copy(update=changes)

    def check_for_fields(self, fields: Collection[str]) -> None:
        """Refuse options that rule out principal components, if there are any `fields`."""
        given = {
            "a known `noise`": self.known_noise,
            "`transform: log`": self.transform == "log",
            "`hyperparameters`": self.hyperparameters,
            "`components: none`": self.components == "none",
        }
        for option, is_given in given.items():
            if fields and is_given:
                raise EmulatorError(
                    f"{min(fields)} is a field, which needs principal components. Remove {option}."
                )

    def check_names(self, inputs: Collection[str]) -> None:
        """Refuse a mean or a kernel that names something other than these inputs.

        A spherical kernel of more than three inputs is refused too: it is not positive definite.
        """
        options = self.spelt_for(inputs)
        names_by_option = {"mean": options._names_in_mean()}
        if self.kernel not in ("auto", "none"):
            tree = kernel_syntax.parse_kernel(options.kernel)
            names_by_option["kernel"] = kernel_syntax.inputs_in(tree)
            for leaf in kernel_syntax.leaves(tree):
                if leaf.name == "spherical" and len(leaf.inputs or inputs) > 3:
                    raise EmulatorError(
                        "kernel: spherical is valid up to three inputs. "
                        "Name those it should see, as in spherical(a, b)."
                    )
        for option, names in names_by_option.items():
            unknown = names - {*inputs, "pi"}
            if unknown:
                name = min(unknown)
                known = [*inputs, *MEANS] if option == "mean" else inputs
                raise EmulatorError(
                    f"{option}: '{name}' is not an input. {suggestion(name, known)}"
                )


def parse_options(given: dict[str, Any]) -> Options:
    """Validate model options from Python or the command line, raising `EmulatorError` if wrong."""
    try:
        return Options.model_validate(given)
    except ValidationError as error:
        where, message = explain(error)
        raise EmulatorError(f"{'.'.join(map(str, where))}: {message}") from None
