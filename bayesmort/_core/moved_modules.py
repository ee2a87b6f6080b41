"""Keeps the modules in which release 0.1.0 defined its public names importable by those paths."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# A folder's modules have moved with it.
_MOVED = {
    "bayesmort.baseline": "bayesmort.models.baseline",
    "bayesmort.data.download": "bayesmort.data.publishers.downloads",
    "bayesmort.delay": "bayesmort.models.delay",
    "bayesmort.ensemble": "bayesmort.models.baseline.ensemble",
    "bayesmort.estimation": "bayesmort.api",
    "bayesmort.model": "bayesmort.models.specification",
    "bayesmort.studies.comparison": "bayesmort.studies.agreement.comparison",
    "bayesmort.studies.parity": "bayesmort.studies.agreement.parity",
}


class MovedModules:
    """A finder and loader for `sys.meta_path`, which gives an old path today's very module."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        """Claim a path that has moved, and leave all others to Python."""
        for old, new in _MOVED.items():
            if name == old or name.startswith(f"{old}."):
                return ModuleSpec(name, self, loader_state=new + name.removeprefix(old))  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python make the empty module that `exec_module` replaces."""

    def exec_module(self, module: ModuleType) -> None:
        """Put today's module in the place of the empty one."""
        assert module.__spec__ is not None
        sys.modules[module.__name__] = import_module(module.__spec__.loader_state)
