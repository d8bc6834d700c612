"""Evaluate a function of one state on many states at once, with the lane axis last.

`jax.vmap` moves the batch axis to the front, which for a small state leaves the processor's
vector units with loops of length two or three. This walks the function's jaxpr instead and keeps
the lanes innermost. Any operation without a rule here falls back on `jax.vmap`.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core

from kamdyn._core.arrays import Array

# Sums over at most this many terms are written out, so that they fuse with their neighbours.
_SHORT_SUM = 16

_ELEMENTWISE = frozenset(
    """abs acos acosh add add_any and asin asinh atan atan2 atanh cbrt ceil clamp
    convert_element_type copy cos cosh div eq erf erfc exp exp2 expm1 floor ge gt integer_pow
    is_finite le log log1p logistic lt max min mul ne neg not or pow rem round rsqrt select_n sign
    sin sinh sqrt square stop_gradient sub tan tanh xor""".split()  # noqa: SIM905
)
_REDUCTIONS: dict[str, Callable[[Array, Array], Array]] = {
    "reduce_sum": lax.add,
    "reduce_prod": lax.mul,
    "reduce_max": lax.max,
    "reduce_min": lax.min,
}
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr"}


class _Value(NamedTuple):
    array: Array
    has_lanes: bool


def across_lanes(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `jax.vmap(function, in_axes=-1, out_axes=-1)`, for use inside compiled code.

    Whatever all lanes share is closed over. Custom derivative rules are dropped, so take
    derivatives inside `function`, not of the result.
    """

    def mapped(*arguments: Any) -> Any:
        leaves = jax.tree.leaves(arguments)
        lanes = leaves[0].shape[-1]
        one = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape[:-1], a.dtype), arguments)
        closed, shapes = jax.make_jaxpr(lambda *a: function(*a), return_shape=True)(*one)
        outputs = _run(closed, [_Value(leaf, True) for leaf in leaves], lanes)
        arrays = [
            _spread(value, aval.shape, lanes)
            for value, aval in zip(outputs, closed.out_avals, strict=True)
        ]
        return jax.tree.unflatten(jax.tree.structure(shapes), arrays)

    return mapped


def _run(closed: Any, inputs: list[_Value], lanes: int) -> list[_Value]:
    jaxpr = closed.jaxpr
    known = dict(zip(jaxpr.invars, inputs, strict=True))
    known |= {v: _Value(c, False) for v, c in zip(jaxpr.constvars, closed.consts, strict=True)}

    def read(variable: Any) -> _Value:
        is_literal = isinstance(variable, core.Literal)
        return _Value(variable.val, False) if is_literal else known[variable]

    for equation in jaxpr.eqns:
        outputs = _apply(equation, [read(variable) for variable in equation.invars], lanes)
        known.update(zip(equation.outvars, outputs, strict=True))
    return [read(variable) for variable in jaxpr.outvars]


def _apply(equation: Any, inputs: list[_Value], lanes: int) -> list[_Value]:
    primitive = equation.primitive
    if primitive.name in _CALLS:
        return _run(equation.params[_CALLS[primitive.name]], inputs, lanes)

    def bind(*arrays: Array) -> list[Array]:
        outputs = primitive.bind(*arrays, **primitive.get_bind_params(equation.params))
        return outputs if primitive.multiple_results else [outputs]

    arrays = [value.array for value in inputs]
    if not any(value.has_lanes for value in inputs):
        return [_Value(output, False) for output in bind(*arrays)]
    if primitive.name in _ELEMENTWISE:
        shape = equation.outvars[0].aval.shape
        outputs = bind(*(_spread(value, shape, lanes) for value in inputs))
    elif (output := _by_rule(equation, inputs, lanes)) is not None:
        outputs = [output]
    else:
        axes = tuple(-1 if value.has_lanes else None for value in inputs)
        outputs = jax.vmap(bind, in_axes=axes, out_axes=-1)(*arrays)
    return [_Value(output, True) for output in outputs]


def _spread(value: _Value, shape: tuple[int, ...], lanes: int) -> Array:
    array = value.array if value.has_lanes else jnp.expand_dims(value.array, -1)
    return lax.broadcast_in_dim(
        array, (*shape, lanes), range(len(shape) + 1 - array.ndim, len(shape) + 1)
    )


def _by_rule(equation: Any, inputs: list[_Value], lanes: int) -> Array | None:
    name, settings, first = equation.primitive.name, equation.params, inputs[0].array
    shape = equation.outvars[0].aval.shape if equation.outvars else ()
    if name == "broadcast_in_dim":
        kept = (*settings["broadcast_dimensions"], len(shape))
        return lax.broadcast_in_dim(first, (*shape, lanes), kept)
    if name == "squeeze" or (name == "reshape" and settings["dimensions"] is None):
        return first.reshape(*shape, lanes)
    if name in ("concatenate", "stack"):
        parts = [
            _spread(value, variable.aval.shape, lanes)
            for value, variable in zip(inputs, equation.invars, strict=True)
        ]
        if name == "stack":
            return jnp.stack(parts, settings["axis"])
        return lax.concatenate(parts, settings["dimension"])
    if name in _REDUCTIONS and len(settings["axes"]) == 1:
        axis = settings["axes"][0]
        if 0 < first.shape[axis] <= _SHORT_SUM:
            return _fold(_REDUCTIONS[name], first, axis)
    if name == "dot_general":
        return _product(equation, inputs, lanes)
    return None


def _fold(combine: Callable[[Array, Array], Array], array: Array, axis: int) -> Array:
    total = lax.index_in_dim(array, 0, axis, keepdims=False)
    for index in range(1, array.shape[axis]):
        total = combine(total, lax.index_in_dim(array, index, axis, keepdims=False))
    return total


def _product(equation: Any, inputs: list[_Value], lanes: int) -> Array | None:
    """A shared matrix times a vector per lane."""
    contracted, batch = equation.params["dimension_numbers"]
    shapes = [variable.aval.shape for variable in equation.invars]
    shared = 0 if inputs[1].has_lanes else 1
    if (
        inputs[shared].has_lanes
        or batch[0]
        or len(contracted[0]) != 1
        or (len(shapes[shared]), len(shapes[1 - shared])) != (2, 1)
    ):
        return None
    dtype = equation.outvars[0].aval.dtype
    matrix = jnp.moveaxis(jnp.asarray(inputs[shared].array, dtype), contracted[shared][0], 1)
    vectors = inputs[1 - shared].array.astype(dtype)
    if 0 < len(vectors) <= _SHORT_SUM and math.prod(matrix.shape) <= 4 * _SHORT_SUM:
        return _fold(lax.add, matrix[:, :, None] * vectors[None], 1)
    return matrix @ vectors
