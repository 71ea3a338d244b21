"""Programs rely on these names, so a line may be added to public_surface.txt but never changed or removed."""

import inspect
from pathlib import Path

import click

import slr_jax as slr
from slr_jax.cli.main import slr as command_line
from slr_jax.evaluation.backtesting import Backtest
from slr_jax.modelling.base import Model


def arguments(name, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = "" if parameter.kind is parameter.KEYWORD_ONLY else f"{position}: "
        if parameter.name != "self":
            yield f"{name}({place}{parameter.name})"


def surface(name, member):
    yield name
    if inspect.ismodule(member):
        for own in member.__all__:
            yield from surface(f"{name}.{own}", getattr(member, own))
    elif inspect.isclass(member) and issubclass(member, Model):
        yield from (f"{name}({option})" for option in member.model_fields)
    elif inspect.isclass(member):
        for own in {**vars(member), **inspect.get_annotations(member)}:
            if not own.startswith("_"):
                yield from surface(f"{name}.{own}", vars(member).get(own))
    elif inspect.isfunction(member):
        yield from arguments(name, member)


def current_surface():
    names = [*surface("slr", slr), *surface("Backtest", Backtest)]
    names += arguments("slr.DependentGamma.simulate", slr.DependentGamma.simulate)
    for name, command in command_line.commands.items():
        options = [option for option in command.params if isinstance(option, click.Option)]
        names += [f"slr {name} {flag}" for option in options for flag in option.opts + option.secondary_opts]
    return sorted(names)


def test_the_public_surface_is_the_pinned_one():
    assert current_surface() == Path(__file__).with_name("public_surface.txt").read_text().splitlines()
