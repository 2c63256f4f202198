"""What a process must not leave behind when it ends without unwinding."""

import os
import sys
from contextlib import suppress

import psutil

from ctstudio.common.held_signals import UNBROKEN_STEP
from ctstudio.common.staging import discard_own_staging

CHILDREN_WAIT_S = 1.0


def remove_leftovers() -> None:
    """Remove unfinished files, and end our children. No other thread puts a file in place after this."""
    UNBROKEN_STEP.acquire()
    discard_own_staging()
    if sys.platform == "win32":  # there, children end when their pipes close
        return
    ended = []
    for child in psutil.Process().children():
        with suppress(OSError, psutil.Error):
            if os.getsid(child.pid) == os.getsid(0):  # the dose engine's first clear their folders, and then end
                child.kill()
                ended.append(child)
    psutil.wait_procs(ended, CHILDREN_WAIT_S)
