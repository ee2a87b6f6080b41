"""Model files that are Python: running one, and finding the model that it defines."""

import runpy
import sys
import traceback
from pathlib import Path
from tokenize import open as open_source
from typing import Any

from bayesmort.errors import InputError, shortlist
from bayesmort.parts import Baseline, Delay

# Under this name the file's own `if __name__ == "__main__":` does not run.
_MODULE_NAME = "bayesmort_model_file"


def run_model_file(path: Path) -> tuple[dict[str, Any], str]:
    """Run a file. Return what it defines, by name, and its text."""
    # As a script can, it may import the modules beside it. Workers inherit this path.
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    try:
        with open_source(path) as file:
            text = file.read()
        return runpy.run_path(str(path), run_name=_MODULE_NAME), text
    except InputError:
        raise
    except SyntaxError as error:
        place = f"{path}, line {error.lineno}" if error.lineno else path
        raise InputError(f"{place}: {error.msg}. Mend the file's Python.") from None
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [it.lineno for it in frames if it.filename == str(path)]
        place = f"{path}, line {lines[-1]}" if lines else path
        raise InputError(
            f"{place}: {type(error).__name__}: {error}. Mend the file, and try it with python."
        ) from error


def parts_among(defined: dict[str, Any], path: Path) -> dict[str, Any]:
    """Return the one baseline and the one delay model that a file defines, if it has them."""
    names = {
        table: sorted(
            {id(it): name for name, it in defined.items() if isinstance(it, kind)}.values()
        )
        for table, kind in (("baseline", Baseline), ("delay", Delay))
    }
    # A part that is called `model` is the one that was chosen.
    names = {table: ["model"] if "model" in own else own for table, own in names.items() if own}
    for table, own in names.items():
        if len(own) > 1:
            choice = ", ".join(f"{kind}={candidates[0]}" for kind, candidates in names.items())
            raise InputError(
                f"{path} defines more than one {table}: {shortlist(own, 8)}. Choose one with a "
                f"last line such as model = bm.Model({choice})."
            )
    parts = {table: defined[own[0]] for table, own in names.items()}
    if not parts:
        raise InputError(
            f"{path} defines no model. Put @bm.pymc_baseline or @bm.pymc_delay above a function; "
            "`bayesmort models plain --source` prints a file to start from."
        )
    return parts
