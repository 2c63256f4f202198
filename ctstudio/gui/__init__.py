"""The window. It shows and asks; all the work is done by `ctstudio.app`."""
