"""A base for modules whose methods are called in tight Python loops."""

import equinox as eqx


class PlainMethods(eqx.Module):
    """Equinox builds a module for each bound method, which costs more than a small update."""

    __getattribute__ = object.__getattribute__
