"""CT Studio: raw CT projections to electron density, mass density and stopping power.

The names in `__all__` are the public API, which 'ctstudio manual api' describes. Everything in the
subpackages is internal and may change.
"""

from ctstudio.version import VERSION

__version__ = VERSION

TYPE_CHECKING = False  # as in `typing`, which is itself slow to load
if TYPE_CHECKING:
    from ctstudio.api.public import *  # noqa: F403
else:
    # The names take most of a second to load, and the command must be able to answer Ctrl+C before that.

    def __getattr__(name: str) -> object:
        if name == "__all__" or not name.startswith("_"):
            _load()
        if name not in globals():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        _load()
        return sorted(globals())

    def _load() -> None:
        from ctstudio.api import public

        for name in (*public.__all__, "__all__"):
            globals().setdefault(name, getattr(public, name))
