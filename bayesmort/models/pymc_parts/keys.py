"""What the two kinds of part share: their function, and its keyword arguments as keys."""

import inspect
import sys
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Self, get_origin

import cloudpickle
from pydantic import Field, create_model

from bayesmort._core.settings import Settings
from bayesmort.errors import InputError
from bayesmort.models.pymc_parts.function import UserFunction


class FunctionPart(Settings):
    """A part whose model is a function. `part_class` makes a subclass for each function."""

    user_function: ClassVar[UserFunction]
    # The arguments of `part_class`, from which another process makes the same class.
    made_from: ClassVar[tuple[Any, ...]]

    @property
    def function(self) -> Callable[..., Any]:
        """The function as it was written, to call from another."""
        return self.user_function.call

    def __call__(self, *unnamed: Any, **keys: Any) -> Self:
        """Return the same part with other values of its keys."""
        if unnamed:
            name = self.user_function.name
            raise InputError(
                f"Calling {name} changes its keys, which go by name. To run its PyMC inside "
                f"another function, write {name}.function(data)."
            )
        given = {name: getattr(self, name) for name in self.model_fields_set}
        return self.parse(given | keys, self.user_function.name)

    def arguments(self) -> dict[str, Any]:
        """Return the keys that the function takes, with their values."""
        return {it.name: getattr(self, it.name) for it in _keyword_arguments(self.user_function)}

    def described_keys(self) -> str:
        """List the function's keys, as the end of a sentence."""
        keys = ", ".join(f"{name} = {value}" for name, value in self.arguments().items())
        return f", with {keys}" if keys else ""

    def model_dump(self, **options: Any) -> dict[str, Any]:  # type: ignore[override]
        """Return the keys. One that was unset stays, since its absence would mean its default."""
        fields = type(self).model_fields
        unset = [
            it for it in fields if getattr(self, it) is None and fields[it].default is not None
        ]
        return super().model_dump(**options) | dict.fromkeys(unset)

    def __reduce__(self) -> tuple[Any, ...]:
        kind = type(self)
        if getattr(sys.modules.get(kind.__module__), kind.__qualname__, None) is kind:
            return object.__new__, (kind,), self.__getstate__()
        # The class has no importable name, and nor has a function from a notebook or a model file.
        return _restored, (cloudpickle.dumps((self.made_from, self.__getstate__())),)


def _restored(pickled: bytes) -> FunctionPart:
    made_from, state = cloudpickle.loads(pickled)
    kind = part_class(*made_from)
    part = kind.__new__(kind)
    part.__setstate__(state)
    return part


def part_class(
    base: type[FunctionPart], function: UserFunction, defaults: Mapping[str, Any]
) -> type[FunctionPart]:
    """Return the class of one function's parts.

    Its keys are those of `base`, with any other `defaults`, and the function's keyword arguments.
    One of these that is named like a key of `base` sets that key's default, and gets its value.
    """
    shared, fields = dict(defaults), {}
    for argument in _keyword_arguments(function):
        name = argument.name
        if argument.default is argument.empty:
            raise function.mistake(f"its argument {name!r} is a key, so give it a default value.")
        if name in base.model_fields:
            shared.setdefault(name, argument.default)
        elif hasattr(base, name) or name.startswith(("_", "model_")):
            raise function.mistake(f"a key cannot be called {name!r}. Rename that argument.")
        else:
            fields[name] = (_type_of(argument), Field(argument.default))
    checked = base.parse(shared, function.place())
    for name in shared:
        inherited = base.model_fields[name]
        fields[name] = (inherited.rebuild_annotation(), Field(getattr(checked, name)))
    kind: Any = create_model(function.name, __base__=base, **fields)  # type: ignore[call-overload]
    kind.user_function, kind.made_from = function, (base, function, dict(defaults))
    kind.__doc__ = function.call.__doc__
    return kind


def _keyword_arguments(function: UserFunction) -> list[inspect.Parameter]:
    arguments = list(inspect.signature(function.call).parameters.values())
    named = [it for it in arguments if it.kind not in (it.VAR_POSITIONAL, it.VAR_KEYWORD)]
    if not named or named[0].kind is named[0].KEYWORD_ONLY:
        raise function.mistake(f"it must take the data first, as in def {function.name}(data).")
    return named[1:]


def _type_of(argument: inspect.Parameter) -> Any:
    """Return the type of a key: an annotation with limits, or else the type of its default.

    A whole number, as in ``sd=1``, may be set to a fraction.
    """
    if get_origin(argument.annotation) is Annotated:
        return argument.annotation
    default = argument.default
    if isinstance(default, bool | float | str):
        return next(kind for kind in (bool, float, str) if isinstance(default, kind))
    return int | float if isinstance(default, int) else Any
