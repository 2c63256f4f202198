"""What the first run on a computer spends on compiling the kernels that it needs."""

from ctstudio.backends.cpu import layers, planar, variation
from ctstudio.common.compilation import is_compiled
from ctstudio.physics.transport import tracking
from ctstudio.recon.plan import Plan

# On the reference machine. Each module stands for the smaller ones that are compiled along with it.
_COMPILE_S = {planar: 2.3, layers: 7.3, variation: 8.5, tracking: 8.0}


def compile_s(plan: Plan) -> float:
    """The time that is still to be spent, which is none once the kernels are in the cache."""
    needs = {
        planar: plan.is_planar or plan.checks_s > 0,
        layers: not plan.is_planar,
        variation: plan.is_statistical,
        tracking: plan.scatter_s > 0,
    }
    return sum(_COMPILE_S[module] for module, is_needed in needs.items() if is_needed and not is_compiled(module))
