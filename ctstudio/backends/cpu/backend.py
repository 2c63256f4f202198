"""The CPU's entry in the registry. It is the reference, so it has no self-check."""

from ctstudio.backends.backend import Backend
from ctstudio.backends.cpu.device import CPU

BACKEND = Backend(title="CPU", open=lambda: CPU)
