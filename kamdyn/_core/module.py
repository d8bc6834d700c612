"""equinox's module, with three of its habits changed."""

from typing import TYPE_CHECKING, Any

import equinox as eqx


class Module(eqx.Module):
    if not TYPE_CHECKING:
        # equinox wraps a method in a module at every access, which costs more than a short solve.
        __getattribute__ = object.__getattribute__
        # Arrays cannot be hashed, and `jax.jit(model)` needs a hash.
        __hash__ = object.__hash__

    def __reduce__(self) -> tuple[Any, ...]:
        # A module made by equinox's `__new__` alone, as copies are by default, is never freed.
        return _restored, (type(self), vars(self))


def _restored(cls: type, fields: dict[str, Any]) -> Any:
    module: Any = object.__new__(cls)
    vars(module).update(fields)
    return module
