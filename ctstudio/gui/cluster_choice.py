"""Choosing where runs are computed: on this computer, or on a Dask cluster."""

from functools import partial

from PyQt6.QtWidgets import QWidget

from ctstudio.app.presenters.descriptions import counted
from ctstudio.cluster.connection import Cluster
from ctstudio.gui import dialogs
from ctstudio.gui.studio import Studio

QUESTION = (
    "The address of a Dask scheduler that you trust, such as tcp://server:8786.\n"
    "Scans are sent to it; only tls:// encrypts them."
)


def ask_for_cluster(studio: Studio, parent: QWidget) -> None:
    """The address is offered again at the next start, but nothing connects unasked."""
    if address := dialogs.ask_for_text(parent, "Run on a cluster", QUESTION, studio.preferences.cluster):
        studio.perform(f"Connecting to {address}…", partial(Cluster, address), partial(use_cluster, studio))


def use_cluster(studio: Studio, cluster: Cluster | None) -> None:
    studio.session.use_cluster(cluster)
    if cluster:
        studio.preferences.cluster = cluster.address
    studio.notify(f"New runs go to {describe_place(cluster)}.")


def describe_place(cluster: Cluster | None) -> str:
    return f"{cluster.address}, with {counted(cluster.workers, 'worker')}" if cluster else "this computer"
