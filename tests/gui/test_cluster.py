"""The queue on a cluster, from the window."""

from contextlib import closing

from PyQt6.QtWidgets import QLineEdit

from ctstudio.app.storage.preferences import Preferences
from tests.clusters import LocalCluster
from tests.scans import rmse


def test_a_run_waits_for_a_worker_is_live_and_can_be_cancelled(at_work, tmp_path, tool):
    tool("distributed")
    user, page = at_work, at_work.step("Reconstruct")
    with closing(LocalCluster(tmp_path, workers=0)) as cluster:
        user.in_next_dialog(lambda box: (box.findChild(QLineEdit).setText(cluster.address), box.accept()))
        user.click(page.settings.cluster)
        user.until(lambda: cluster.address in page.settings.estimate.text())
        user.activate()
        user.type(page.settings.more, "epochs", "100000", then="Ctrl+R")
        user.until(lambda: page.table.rows[0][1].text == "Waiting for a worker")
        cluster.add_worker()
        user.until(lambda: page.chosen.volume and len(page.chosen.epochs) > 5)
        user.click(page.controls.cancel)
        user.wait()
        assert rmse(user.volume) < 0.03 and "Dask" in page.summary.text
        connection = user.session.cluster
        user.window.menus.actions["Run on this computer"].trigger()
        user.until(lambda: cluster.address not in page.settings.estimate.text())
        user.session.use_cluster(connection)
        cluster.scheduler.kill()
        user.reconstruct()
        assert "scheduler was lost" in user.window.banner.text and user.session.cluster is None
        user.session.disconnect()
    user.studio.preferences.save()
    assert Preferences.load().cluster == cluster.address
