"""A user's function of PyMC: its source, calling it, and pointing to its lines."""

import inspect
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayesmort.errors import InputError, UnusableSeries

_HELP_WITH_DATA = (
    "The arrays of `data` are pm.Data: write data.time.shape[0] for a length, use pm.math for "
    "functions of them, or take the numbers with data.time.get_value()."
)


@dataclass(frozen=True)
class UserFunction:
    """A function that adds variables to the PyMC model in context.

    Attributes
    ----------
    source
        Its text, read once, since a worker or a later day may not have the file. It is empty if
        Python has none, as for a function that was typed at the prompt.
    """

    call: Callable[..., Any]
    source: str

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "UserFunction":
        """Wrap a function, with its text if that can be found."""
        try:
            return cls(function, inspect.getsource(function))
        except (OSError, TypeError):
            return cls(function, "")

    @property
    def name(self) -> str:
        """The name after ``def``."""
        return self.call.__name__

    def place(self, line: int | None = None) -> str:
        """Name a line of the function's file and quote it. By default it is that of ``def``."""
        code, text = inspect.unwrap(self.call).__code__, self.source.splitlines()
        first = code.co_firstlineno
        if line is None:
            # The source begins with the decorators.
            line = first + next((at for at, it in enumerate(text) if f"def {self.name}" in it), 0)
        quoted = f" (`{text[line - first].strip()}`)" if 0 <= line - first < len(text) else ""
        return f"{Path(code.co_filename).name}, line {line}{quoted}"

    def mistake(self, cause: str, line: int | None = None) -> InputError:
        """Return the error for a fault in the function."""
        return InputError(f"{self.place(line)}: {cause}")

    def run(self, model: Any, data: Any, keys: Mapping[str, Any]) -> dict[str, int]:
        """Call it in an empty model. Return the line at which each variable was made."""
        lines: dict[str, int] = {}
        register = model.add_named_variable

        def register_with_line(variable: Any, *arguments: Any, **named: Any) -> None:
            register(variable, *arguments, **named)
            if line := self._line_among(traceback.walk_stack(inspect.currentframe())):
                lines[variable.name] = line

        model.add_named_variable = register_with_line
        try:
            with model:
                self.call(data, **keys)
        except InputError as error:
            if isinstance(error, UnusableSeries):
                place = self.place(self._line_of(error))
                cause = f"at {place}, {error.reason.cause}"
                raise UnusableSeries(cause, remedy=error.remedy) from None
            if type(error) is not InputError:
                raise
            raise self.mistake(str(error), self._line_of(error)) from None
        except Exception as error:
            cause = f"{type(error).__name__}: {first_line(error)}"
            if any(word in cause for word in ("len()", "SharedVariable", "TensorVariable")):
                cause += f" {_HELP_WITH_DATA}"
            raise self.mistake(cause, self._line_of(error)) from error
        finally:
            del model.add_named_variable
        return lines

    def _line_of(self, error: Exception) -> int | None:
        return self._line_among(traceback.walk_tb(error.__traceback__))

    def _line_among(self, frames: Any) -> int | None:
        """Return the line that the function itself has reached, among frames and their lines."""
        code = inspect.unwrap(self.call).__code__
        return next((line for frame, line in frames if frame.f_code is code), None)


def first_line(error: Exception) -> str:
    """Return the opening of an error as a sentence. PyTensor's go on to print the whole graph."""
    lines = str(error).strip().splitlines() or [type(error).__name__]
    return lines[0].strip().rstrip(".") + "."
