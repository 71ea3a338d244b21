"""Programs rely on these names, so a line may be added to public_surface.txt but never changed or removed."""

import inspect
import re
import typing
from pathlib import Path

import click

import slr_jax as slr
from slr_jax.cli.main import slr as command_line
from slr_jax.modelling.base import Model
from slr_jax.modelling.registry import model_names
from slr_jax.results.summary import COLUMNS

PERIODS = ("ages", "development_labels", "grain", "origin_labels")


def choices(annotation):
    """The values of each Literal within an annotation."""
    parts = typing.get_args(annotation)
    return (
        parts if typing.get_origin(annotation) is typing.Literal else [own for part in parts for own in choices(part)]
    )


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
        for option, field in member.model_fields.items():
            yield f"{name}({option})"
            yield from (f"{name}({option}={value})" for value in choices(field.annotation))
    elif inspect.isclass(member):
        for own in {**vars(member), **inspect.get_annotations(member)}:
            if not own.startswith("_"):
                yield from surface(f"{name}.{own}", vars(member).get(own))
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
    page = (Path(__file__).parent.parent / "docs/api.md").read_text(encoding="utf-8")
    names = {name.rpartition(".")[2] for name in current_surface() if re.fullmatch(r"slr\.[\w.]+", name)}
    assert {name for name in names if not re.search(rf"[`.]{name}\b", page)} == set()
