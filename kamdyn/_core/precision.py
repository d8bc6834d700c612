"""Turns on JAX's 64-bit mode, the one global setting that kamdyn changes."""

import os

import jax

if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)


def rounding() -> float:
    """The relative rounding error of JAX's arithmetic."""
    return 2.0**-52 if jax.config.read("jax_enable_x64") else 2.0**-23
