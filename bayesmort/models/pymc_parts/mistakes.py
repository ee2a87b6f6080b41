"""Errors in a user's function. They are found before anything is compiled, and name their line."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.errors import InputError, UnusableSeries, suggest
from bayesmort.models.pymc_parts.evaluation import Evaluation, log_density
from bayesmort.models.pymc_parts.function import UserFunction, first_line
from bayesmort.models.pymc_parts.supplied import DATA_PREFIX

# A fit has dimensions with these names.
_DIMENSIONS = ("chain", "draw", "series", "date")
# Enough draws of a prior to tell the order of its spread.
_JITTER_DRAWS = 10


@dataclass(frozen=True)
class Role:
    """What the function of a baseline, or of a delay model, must define.

    Attributes
    ----------
    prediction, meaning
        The name of the variable that it predicts for each ``"date"``, and what that holds.
    example
        A likelihood, to show to a user who has none.
    prefix
        What its variables and dimensions begin with in the joint model.
    by_date
        The variables that a fit reads by their names, and that must have a value for each date.
    reserved
        The names in the joint model that are not the function's to use.
    target_accept
        The acceptance rate that NUTS aims for. Models with latent effects diverge at PyMC's 0.8.
    """

    prediction: str
    meaning: str
    example: str
    prefix: str
    by_date: tuple[str, ...]
    reserved: tuple[str, ...]
    target_accept: float

    def joint_name(self, name: str) -> str:
        """Return the name in the joint model of one of the function's variables or dimensions."""
        return name if name.startswith(self.prefix) else self.prefix + name


@dataclass(frozen=True)
class Inspection:
    """A model as a function left it, with the line at which each variable was made."""

    function: UserFunction
    role: Role
    model: Any
    lines: Mapping[str, int]

    def mistake(self, name: str, cause: str) -> InputError:
        """Return the error for a fault of one variable."""
        return self.function.mistake(f"{name!r} {cause}", self.lines.get(name))

    def place(self, name: str) -> str:
        """Name and quote the line at which a variable was made."""
        return self.function.place(self.lines.get(name))

    def require_parts(self) -> None:
        """Refuse a model without a prediction or a likelihood, or with a name that is taken."""
        model, role = self.model, self.role
        if role.prediction not in model.named_vars:
            raise self.function.mistake(
                f"the model has no variable {role.prediction!r}. Add it, as a distribution "
                f"without `observed`, for {role.meaning}. {_variables_of(model, role)}"
            )
        if not model.observed_RVs and not model.potentials:
            raise self.function.mistake(
                "the model has no likelihood, so it would learn nothing from the data. Add one, "
                f"such as {role.example}."
            )
        joint_names = [role.joint_name(name) for name in model.named_vars]
        for name, joint in zip(model.named_vars, joint_names, strict=True):
            is_of_the_delay = not role.prefix and name.startswith("delay_")
            is_taken = joint in (*role.reserved, *_DIMENSIONS) or joint_names.count(joint) > 1
            if is_taken or is_of_the_delay or name.endswith("_seed"):
                raise self.mistake(name, "is a name that the joint model needs. Choose another.")

    def require_samplable(
        self, sampled: Collection[Any], behind_likelihood: Collection[Any]
    ) -> None:
        """Refuse a prediction that enters the likelihood, and what NUTS cannot sample."""
        prediction = self.role.prediction
        if self.model[prediction] in behind_likelihood:
            raise self.mistake(
                prediction,
                f"is observed, or the likelihood depends on it. It must only predict "
                f"{self.role.meaning}, so give the likelihood a variable of its own.",
            )
        if not sampled:
            raise self.function.mistake(
                "the likelihood depends on no parameter. Give its unknowns priors, as in "
                'level = pm.Normal("level", 5, 3).'
            )
        for rv in sampled:
            if not rv.dtype.startswith("float"):
                raise self.mistake(
                    rv.name,
                    "is discrete and enters the likelihood, so NUTS cannot sample it. Sum it out, "
                    "as pm.Mixture does, or make it continuous.",
                )

    def starting_point(self, sampled: Collection[Any]) -> tuple[dict[str, Array], Array, Array]:
        """Return every variable's value where the chains begin, and a block's `start` and `jitter`.

        Variables are computed one by one, so that a fault is found at the line that made it.
        """
        model = self.model
        named = {variable: name for name, variable in model.named_vars.items()}
        point: dict[str, Array] = {}
        unconstrained, jitter = [], []
        for variable, name in named.items():
            if variable.owner is None:
                point[name] = variable.get_value()
                continue
            try:
                outputs = self._expressions(variable, variable in sampled)
                point[name], density, *rest = Evaluation(outputs, named, variable).at(point)
            except Exception as error:
                raise self.mistake(
                    name,
                    f"cannot be computed: {first_line(error)} Check the shapes of its arguments: "
                    f"{self._lengths()}.",
                ) from error
            self._require_shape(name, point[name], density)
            if not np.isfinite(density).all():
                raise UnusableSeries(
                    f"at {self.place(name)}, the log density of {name!r} "
                    "is not finite at the starting point.",
                    remedy="Check that its parameters are in range and that its values are "
                    "possible under them, or give the priors behind it an `initval`.",
                )
            for values in rest:
                unconstrained.append(values.ravel())
                jitter.append(np.broadcast_to(self._jitter(variable, named, point), values.size))
        return point, np.concatenate(unconstrained), np.concatenate(jitter)

    def _jitter(self, rv: Any, named: Mapping[Any, str], point: Mapping[str, Array]) -> Array:
        """Return how far from its start a parameter may begin: 1, or its prior's sd if less.

        A narrow prior is often that of a large covariate's effect, which 1 would overwhelm.
        """
        try:
            draw = Evaluation([self._unconstrained(rv, rv)], named, rv)
            inputs = [np.repeat(point[it][None], _JITTER_DRAWS, 0) for it in draw.inputs]
            (draws,) = draw(np.random.default_rng(0), _JITTER_DRAWS, inputs)
        except NotImplementedError:
            # A flat prior has no draws.
            return np.ones(1)
        return np.asarray(np.fmin(draws.reshape(_JITTER_DRAWS, -1).std(axis=0), 1))

    def _unconstrained(self, rv: Any, value: Any) -> Any:
        transform = self.model.rvs_to_transforms[rv]
        return value if transform is None else transform.forward(value, *rv.owner.inputs)

    def _expressions(self, variable: Any, is_sampled: bool) -> list[Any]:
        """Return a variable's first value, its log density and any unconstrained value."""
        import pytensor.tensor as pt
        from pymc.distributions.distribution import support_point

        model = self.model
        if variable in model.observed_RVs:
            value = model.rvs_to_values[variable]
            return [value, log_density(model, variable, value)]
        if not is_sampled:
            return [variable, variable if variable in model.potentials else pt.zeros(())]
        value = model.rvs_to_initial_values.get(variable)
        if isinstance(value, str) and value == "prior":
            value = variable
        elif value is None or isinstance(value, str):
            try:
                value = support_point(variable)
            except NotImplementedError:
                value = variable
        value = pt.as_tensor(value).astype(variable.dtype)
        free = self._unconstrained(variable, value)
        # A value on the edge of its range, as of an ordered vector of zeros, has no finite image.
        return [value, log_density(model, variable, value).sum() + 0 * free.sum(), free]

    def _require_shape(self, name: str, value: Array, density: Array) -> None:
        dims = self.model.named_vars_to_dims.get(name, ())
        if name in self.role.by_date:
            dims = ("date",)
        lengths = [None if dim is None else self.length_of(dim) for dim in dims]
        fits = all(it in (None, own) for it, own in zip(lengths, value.shape, strict=False))
        if dims and not (fits and len(dims) == value.ndim):
            raise self.mistake(
                name,
                f"is shaped {value.shape}, where {tuple(lengths)} is needed, a value for each "
                f"{' and '.join(map(repr, dims))}. Index its arguments: {self._lengths()}.",
            )
        if self.model[name] in self.model.observed_RVs and density.size > value.size:
            raise self.mistake(
                name,
                f"has parameters shaped {density.shape} for data shaped {value.shape}, so each "
                f"value would count many times. Check its arguments: {self._lengths()}.",
            )

    def length_of(self, dim: str) -> int:
        """Return the length of one of the model's dimensions."""
        labels = self.model.coords[dim]
        if labels is None:
            return int(self.model.dim_lengths[dim].eval(mode="FAST_COMPILE"))
        return len(labels)

    def _lengths(self) -> str:
        data = [it for it in self.model.data_vars if it.name.startswith(DATA_PREFIX)]
        return ", ".join(
            f"data.{it.name.removeprefix(DATA_PREFIX)} has {len(it.get_value())} values"
            for it in data
        )


def _variables_of(model: Any, role: Role) -> str:
    names = [name for name, variable in model.named_vars.items() if variable.owner]
    return suggest(role.prediction, names) if names else "It has no variables at all."
