"""A lower bound on the attraction radius (after Nowicki and Siegelmann 2010, theorem 3)."""

from typing import TYPE_CHECKING

import numpy as np

from kamdyn._core import checks
from kamdyn.activations import Identity, Smoothstep
from kamdyn.memories.distances import spacing

if TYPE_CHECKING:
    from kamdyn.memories.kernel_memory import KernelMemory


def radius_bound(memory: "KernelMemory", lipschitz: float | None) -> float:
    """Let ζ = S⁻¹z differ by δ from its value at a pattern, with ‖δ‖ ≤ Λe at a distance e.

    The smoothstep passes on at most 3δⱼ² of each δⱼ. So the response is within 3DΛ²e² of the
    pattern, where D = max ‖xⱼ − origin‖, and that is less than e while e < 1 / (3DΛ²).
    """
    if not (
        memory._autoassociative
        and memory.inverse == "exact"
        and isinstance(memory.hidden, Smoothstep)
        and isinstance(memory.activation, Identity)
    ):
        raise ValueError(
            "radius_bound needs an auto-associative memory with the exact inverse, a Smoothstep "
            "hidden layer and the identity as activation. Measure others with kd.attraction_radius"
        )
    if not memory.radii.all():
        return 0.0
    anchors = memory._anchors
    ceiling = spacing(anchors).min() / 2
    norm = np.linalg.norm(memory.weights, 2)
    if lipschitz is not None:
        gain = len(anchors) * (norm * checks.number("lipschitz", lipschitz, above=0)) ** 2
    else:
        stretch = memory.kernel._stretch(np.linalg.norm(anchors, axis=1).max() + ceiling)
        if stretch is None or (memory.radii != 1).any() or np.isnan(memory.patterns).any():
            raise ValueError(
                "lipschitz must be given for this kernel, or with radii or unknown coordinates: "
                "an L with |zₖ(u) − zₖ(v)| ≤ L ‖u − v‖ near the patterns"
            )
        gain = norm * stretch
    reach = np.linalg.norm(anchors - memory.origin, axis=1).max()
    return float(min(ceiling, 1 / (3 * reach * gain)) if reach else ceiling)
