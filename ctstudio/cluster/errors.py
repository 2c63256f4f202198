"""How a cluster can fail."""

from ctstudio.common.errors import InputError


class ClusterError(InputError):
    """The error for a cluster that cannot be used, whatever the scan."""


class WorkerLost(InputError):
    """The error for a worker that went away in mid-run. Another may do better."""
