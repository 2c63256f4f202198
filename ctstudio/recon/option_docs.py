"""A method's docstring, generated from the declarations of its options."""

import inspect
import textwrap
from dataclasses import fields
from typing import TypeVar

from ctstudio.recon.settings import Option, Settings

Method = TypeVar("Method", bound=type[Settings])
WIDTH = 100


def documented(method: Method) -> Method:
    """Keep a method's own docstring as its `summary`, and add its parameters, its errors and an example."""
    method.summary = inspect.cleandoc(method.__doc__ or "")
    defaults = {setting.name: setting.default for setting in fields(method)}
    parameters = [_parameter(name, option, defaults[name]) for name, option in method.options().items()]
    method.__doc__ = "\n".join(
        [
            method.summary,
            "",
            f"An instance holds the options of the method ``{method.method}``. Pass it to `reconstruct`.",
            "",
            "Parameters",
            "----------",
            *parameters,
            "",
            "Raises",
            "------",
            "InputError",
            "    If an option has the wrong type, lies outside its limits, or does not go with another.",
            "",
            "Examples",
            "--------",
            ">>> import ctstudio",
            f'>>> settings = ctstudio.{method.__name__}(quantity="hu", energy_kev=60)',
            ">>> settings.energy_kev, settings.device",
            "(60, 'auto')",
        ]
    )
    return method


def _parameter(name: str, option: Option, default: object) -> str:
    # A symbol keeps its case.
    first = option.help[0] if option.help.startswith(("α ", "x, ")) else option.help[0].upper()
    sentences = [f"{first}{option.help[1:]}.", option.advice]
    if option.unit and f" in {option.unit} " not in option.help:
        sentences.append(f"The unit is {option.unit}.")
    if option.kind in ("number", "count", "numbers"):
        sentences.append(f"The limits are {option.limits[0]:g} and {option.limits[1]:g}.")
    if option.penalty:
        sentences.append(f"It applies only where the penalty is '{option.penalty}'.")
    heading = f"{name} : {option.describe_type()}, {'optional' if default is None else f'default {default!r}'}"
    return f"{heading}\n{textwrap.indent(textwrap.fill(' '.join(sentences), WIDTH), '    ')}"
