"""Lets `keras.saving.load_model` find this package's classes, once the package is imported.

Keras finds a class only if it is registered, and ours register when their modules are imported.
Those import TensorFlow, which `import rainscalegan` must not do. So stand-ins are registered as
soon as Keras is there, and each imports its class when a saved model asks for it. Keras imports no
other package's module by itself, so if it is imported after us, only an import hook can tell.
"""

import dataclasses
import importlib.abc
import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


@dataclasses.dataclass(frozen=True)
class _StandIn:
    name: str
    find: Callable[[str], Any]

    def from_config(self, config: dict[str, Any]) -> Any:
        return self.find(self.name).from_config(config)


class _AfterKeras(importlib.abc.MetaPathFinder):
    """Finds Keras as Python would, and runs an action at the end of its import, then leaves."""

    def __init__(self, action: Callable[[ModuleType], None]) -> None:
        self.action = action

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name != "keras":
            return None
        others = (one for one in sys.meta_path if one is not self and hasattr(one, "find_spec"))
        spec = next(filter(None, (one.find_spec(name, path, target) for one in others)), None)
        if spec and spec.loader:
            execute = spec.loader.exec_module

            def execute_and_act(module: ModuleType) -> None:
                execute(module)
                sys.meta_path.remove(self)
                self.action(module)

            spec.loader.exec_module = execute_and_act  # type: ignore[method-assign]
        return spec


def offer_to_keras(names: Sequence[str], find: Callable[[str], Any]) -> None:
    def register(keras: ModuleType) -> None:
        for name in names:
            known = keras.saving.get_custom_objects()
            known.setdefault(f"rainscalegan>{name}", _StandIn(name, find))

    if "keras" in sys.modules:
        register(sys.modules["keras"])
    else:
        sys.meta_path.insert(0, _AfterKeras(register))
