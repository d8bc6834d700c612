"""How the batch engine compiles its kernels, and calls them with little overhead."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from kamdyn._core.arrays import Array

_CPU_OPTIONS = {
    # Blocks already have a thread each; and the barriers of `computed_once` must survive.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander",
    "xla_cpu_prefer_vector_width": 512,
}
# For a few coordinates, these give code that is as fast in half the time.
_SMALL_STATES = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_parallel_codegen_split_count": 2,
}
_LARGE_STATES = {"xla_cpu_use_fusion_emitters": True}
_creating = threading.Lock()


def tuned(function: Callable[..., Any]) -> Callable[..., Callable[..., Any]]:
    """Compile `function(method, *shared, *arrays)`, to be called as `(method, *shared)(*arrays)`.

    `method` is static. Taking a system apart costs as much as a short call, so the first stage
    does it once for many. It also takes `small=True` for states of a few coordinates.
    """

    def flat(static: Any, leaves: list[Array], *arrays: Any) -> Any:
        method, structure = static
        return function(method, *jax.tree.unflatten(structure, leaves), *arrays)

    @functools.cache
    def compiled(small: bool) -> Any:  # not at import, because asking for the backend starts it
        options = _CPU_OPTIONS | (_SMALL_STATES if small else _LARGE_STATES)
        on_cpu = jax.default_backend() == "cpu"
        return jax.jit(flat, static_argnums=0, compiler_options=options if on_cpu else None)

    def bind(method: Any, *shared: Any, small: bool = False) -> Callable[..., Any]:
        leaves, structure = jax.tree.flatten(shared)
        leaves = [jax.device_put(leaf) if np.size(leaf) > 2**12 else leaf for leaf in leaves]
        with _creating:  # two threads would otherwise each make and compile their own
            return functools.partial(compiled(small), (method, structure), leaves)

    return bind


def computed_once(array: Array) -> Array:
    """Keep the compiler from computing an array again for each of its uses.

    Tiny arrays are exempt: their whole loop becomes one kernel, which cannot hold a barrier.
    """
    return jax.lax.optimization_barrier(array) if array.size >= 64 else array
