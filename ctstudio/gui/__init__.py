"""The window: its pages, widgets and dialogs, and the threads that keep it responsive.

The open work, its undo, its runs and its files belong to `ctstudio.app`. For previews, measurements and exports,
the pages also call the packages below that, such as `analysis`, `qa` and `io`. No other package imports Qt.
"""
