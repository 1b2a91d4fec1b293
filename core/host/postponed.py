"""Modules that a library imports though it hardly uses them, loaded only when somebody does."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any


@contextmanager
def postponing(modules: Mapping[str, Sequence[str]]) -> Iterator[None]:
    """Let the imports in this block pass over these modules, and over the functions that are listed with each.

    Reading any other name of such a module, calling such a function, or importing it after the block loads it.
    """
    stand_ins = [_StandIn(name, functions) for name, functions in modules.items() if name not in sys.modules]
    try:
        yield
    finally:
        for stand_in in stand_ins:
            stand_in.withdraw()


class _StandIn(ModuleType):
    def __init__(self, name: str, functions: Sequence[str]) -> None:
        super().__init__(name)
        vars(self).update({function: partial(self._call, function) for function in functions})
        sys.modules[name] = self
        package, _, own_name = name.rpartition(".")
        if package in sys.modules:
            setattr(sys.modules[package], own_name, self)

    def withdraw(self) -> None:
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]

    def __getattr__(self, name: str) -> Any:
        if name == "__path__" and sys.modules.get(self.__name__) is self:  # asked by every `from ... import`
            raise AttributeError(name)
        self.withdraw()
        return getattr(import_module(self.__name__), name)

    def _call(self, function: str, *arguments: Any, **options: Any) -> Any:
        return self.__getattr__(function)(*arguments, **options)
