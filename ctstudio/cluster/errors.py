"""How a cluster can fail."""

from ctstudio.common.errors import InputError


class ClusterError(InputError):
    """The cluster cannot be used, whatever the scan."""


class WorkerLost(InputError):
    """The worker went away in mid-run. Another may do better."""
