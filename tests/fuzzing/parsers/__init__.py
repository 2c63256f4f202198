"""Each module here lists the parsers of one kind of file in its `PARSERS`."""

from importlib import import_module
from pkgutil import iter_modules


def all_parsers():
    modules = (import_module(f"{__name__}.{module.name}") for module in iter_modules(__path__))
    return {parser.name: parser for module in modules for parser in module.PARSERS}
