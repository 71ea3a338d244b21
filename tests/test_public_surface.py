"""Programs rely on these names, so a line may be added to public_surface.txt but never changed or removed."""

import inspect
import re
from functools import cache
from pathlib import Path
from types import ModuleType

import click
from pydantic import Field

import slr_jax as slr
from docs.make_api import PAGE, Page, choices, our_classes
from slr_jax.cli.main import slr as command_line
from slr_jax.models.base import Model, SampledModel
from slr_jax.models.registry import model_names
from slr_jax.results.summary import COLUMNS

PERIODS = ("ages", "development_labels", "grain", "origin_labels")
NUMPYROS_OWN = ("pytree_", "validate_args", "arg_constraints")
api_page = cache(Page)


def arguments(name, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = "" if parameter.kind is parameter.KEYWORD_ONLY else f"{position}: "
        if parameter.name != "self":
            yield f"{name}({place}{parameter.name})"
            yield from (f"{name}({parameter.name}={value})" for value in choices(parameter.annotation))


def surface(name, member):
    yield name
    if inspect.ismodule(member):
        for own in member.__all__:
            yield from surface(f"{name}.{own}", getattr(member, own))
    elif inspect.isclass(member) and issubclass(member, Model):
        yield from [f"{name}.function"] * issubclass(member, SampledModel)
        for option, field in member.model_fields.items():
            yield f"{name}({option})"
            yield from (f"{name}({option}={value})" for value in choices(field.annotation))
    elif inspect.isclass(member):
        for part in our_classes(member):
            for own in {**vars(part), **inspect.get_annotations(part)}:
                if not own.startswith(("_", *NUMPYROS_OWN)):
                    yield from surface(f"{name}.{own}", vars(part).get(own))
    elif inspect.isfunction(member):
        yield from arguments(name, member)


def current_surface():
    names = [*surface("slr", slr), *arguments("slr.risk.Basis", slr.risk.Basis)]
    periods = slr.datasets.paper("penn").periods
    names += [f"slr.Triangles.periods.{name}" for name in PERIODS if hasattr(periods, name)]
    names += [*(f"model {name}" for name in model_names()), *(f"summary column {name}" for name in COLUMNS)]
    names += arguments("slr.DependentGamma.simulate", slr.DependentGamma.simulate)
    for name, command in command_line.commands.items():
        options = [option for option in command.params if isinstance(option, click.Option)]
        names += [f"slr {name} {flag}" for option in options for flag in option.opts + option.secondary_opts]
        chosen = [option for option in options if isinstance(option.type, click.Choice)]
        names += [f"slr {name} {option.opts[0]} {value}" for option in chosen for value in option.type.choices]
    return sorted(names)


def test_the_public_surface_is_the_pinned_one():
    assert current_surface() == Path(__file__).with_name("public_surface.txt").read_text().splitlines()


def test_the_manual_lists_every_public_name():
    page = PAGE.read_text(encoding="utf-8")
    names = {name.rpartition(".")[2] for name in current_surface() if re.fullmatch(r"slr\.[\w.]+", name)}
    assert {name for name in names if not re.search(rf"[`.]{name}\b", page)} == set()


def test_the_api_page_is_up_to_date():
    assert PAGE.read_text(encoding="utf-8") == api_page().text, "Run python docs/make_api.py"


def test_every_public_argument_and_result_is_documented():
    assert api_page().gaps == []


def careless(first, *, second=2) -> int:
    """A function.

    Args:
        first: Told, over
            two lines: like this.
        third: Gone.
    """


class Careless:
    """A class."""

    told: int
    """Its α* | π*."""
    untold: int

    def __init__(self, size):
        pass

    def method(self, argument) -> None:
        """A method."""


class CarelessModel(slr.Mack):
    """A model."""

    option: int = Field(1)


def test_each_kind_of_gap_is_found():
    package = ModuleType("package")
    vars(package).update(__all__=["f", "C", "M"], f=careless, C=Careless, M=CarelessModel)
    page = Page(package)
    assert [gap.removesuffix(" is not documented") for gap in page.gaps] == [
        "slr.f(second)",
        "slr.f documents third, which it does not take",
        "the result of slr.f",
        "slr.C(size)",
        "slr.C.untold",
        "slr.C.method(argument)",
        "slr.M(option)",
    ]
    assert "- `first`: Told, over two lines: like this." in page.text
    assert r"| `told` | Its α\* \| π\*. |" in page.text
