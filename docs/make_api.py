"""Write docs/api.md from the docstrings and the models' options: `python docs/make_api.py`."""

import ast
import inspect
import re
import sys
import textwrap
import typing
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import groupby, pairwise
from pathlib import Path

import click

import slr_jax as slr
from slr_jax.cli.main import slr as command_line
from slr_jax.models.base import Model

PAGE = Path(__file__).with_name("api.md")
HEAD = """\
# The API

`import slr_jax as slr`. The names on this page, their arguments, the models' options and the commands' flags keep
working in every later release, and saved files keep opening. Anything else is private, including all of `slr_kernels`
and a model's other methods. The version is `slr.__version__`.

`python docs/make_api.py` makes this page from the docstrings, which `help(slr.fit)` shows too."""
MODELS = """\
A model is an immutable set of options, given by keyword. A name such as `"mack"` stands for that model at its defaults.
[Choosing a model](choosing-a-model.md) links to each one's page, and `slr.NumPyroModel` is for
[your own](own-model.md). A model that samples a posterior has a `function`: the model as a NumPyro function with
those options, to read or copy. A `Target` has its `arguments`."""
COMMANDS = """\
A SOURCE is a file or `naic:LINE[/CODE,CODE...][@YEAR]`. `slr COMMAND --help` lists a command's flags, and the
[exit codes](results.md#the-command-line) are the same for all."""
# Each section takes the names that are defined in these parts of the package. The last takes any others.
SECTIONS = {
    "Input": ("data errors", "[Input](input.md) describes the files that are read."),
    "Fitting": (
        "models.fitting models.saved results",
        "[Results](results.md) describes the tables and the saved file.",
    ),
    "Backtests": ("evaluation", "[Backtests](backtest.md) defines the scores and the criteria."),
    "Risk": ("risk", "[Risk](risk.md) defines each column."),
    "Diagnostics": ("review", "[A reserve review](review.md) uses them to make its selections."),
    "Plots and reports": ("report", "[Reports](report.md) shows them. A plot is a Matplotlib figure."),
    "Research": ("", "[The researcher's tutorial](tutorials/researcher.md) shows them at work."),
}
MODEL_METHODS = {"DependentGamma": ["simulate"]}
MADE_FOR_YOU = "Make one with"
"""A class whose docstring says this has no public constructor."""


class Docstring:
    """The parts of a Google-style docstring, each on one line."""

    def __init__(self, text: str | None) -> None:
        body, *rest = re.split(r"^(Args|Attributes|Returns|Raises):\n", inspect.cleandoc(text or ""), flags=re.M)
        sections = {name: textwrap.dedent(own) for name, own in zip(rest[::2], rest[1::2], strict=True)}
        self.text = _one_line(body)
        self.arguments, self.attributes, self.raises = (
            _entries(sections.get(name, "")) for name in ("Args", "Attributes", "Raises")
        )
        self.returns = _one_line(sections.get("Returns", ""))


class Page:
    """The page's `text`, and the `gaps`: whatever is public and not documented."""

    def __init__(self, package: object = slr) -> None:
        self.gaps: list[str] = []
        sections: dict[str, list[str]] = {title: [] for title in [*SECTIONS, "Models"]}
        for name, member in sorted(_public("slr", package), key=_order):
            if inspect.isclass(member) and issubclass(member, Model):
                sections["Models"] += self._model(name, member)
            else:
                blocks = self._class(name, member) if inspect.isclass(member) else self._function(name, member)
                sections[_section(member)] += [f"### {name}", *blocks]
        sections["Commands"] = [_commands()]
        leads = {title: lead for title, (_, lead) in SECTIONS.items()} | {"Models": MODELS, "Commands": COMMANDS}
        contents = " · ".join(f"[{title}](#{title.lower().replace(' ', '-')})" for title in sections)
        blocks = [block for title, own in sections.items() for block in (f"## {title}", leads[title], *own)]
        self.text = "\n\n".join(filter(None, [HEAD, contents, *blocks])) + "\n"

    def _function(self, name: str, function: Callable[..., object]) -> list[str]:
        doc, signature = Docstring(function.__doc__), inspect.signature(function)
        parameters = [own for own in signature.parameters.values() if own.name not in ("self", "cls")]
        names = [own.name for own in parameters]
        self._require(doc.text, name)
        for own in names:
            self._require(doc.arguments.get(own), f"{name}({own})")
        self.gaps += [f"{name} documents {own}, which it does not take" for own in doc.arguments if own not in names]
        if not inspect.isclass(function) and signature.return_annotation not in (None, "None"):
            self._require(doc.returns, f"the result of {name}")

        bare = inspect.Signature([own.replace(annotation=own.empty) for own in parameters])
        call = name.rpartition(".")[2] + str(bare).replace("'", '"')
        alike = groupby(names, doc.arguments.get)
        lines = [f"- {', '.join(f'`{own}`' for own in group)}: {text}" for text, group in alike if text]
        lines += [f"- *Returns:* {doc.returns}"] if doc.returns else []
        lines += [f"- *Raises* `{error}`: {text}" for error, text in doc.raises.items()]
        return [f"**`{call}`** {doc.text}", "\n".join(lines)]

    def _class(self, name: str, kind: type) -> list[str]:
        doc = Docstring(kind.__doc__)
        made_directly = MADE_FOR_YOU not in doc.text and not issubclass(kind, BaseException)
        blocks = self._function(name, kind) if made_directly else [doc.text]
        described, rows, methods = _attribute_docstrings(kind) | doc.attributes, [], []
        members = {
            own: vars(part).get(own)
            for part in our_classes(kind)
            for own in (*inspect.get_annotations(part), *vars(part))
        }
        for own, member in members.items():
            is_method = inspect.isroutine(member) and not isinstance(member, cached_property)
            has_docstring = is_method or isinstance(member, property | cached_property)
            text = described.get(own) or (Docstring(member.__doc__).text if has_docstring else "")
            # What a library's base class declares, the library documents.
            if own.startswith("_") or (not text and (own in doc.arguments or hasattr(kind.__base__, own))):
                continue
            if is_method:
                methods += self._function(f"{name}.{own}", getattr(kind, own))
            else:
                self._require(text, f"{name}.{own}")
                rows.append((f"`{own}`", text))
        self._require(doc.text or made_directly, name)
        return [*blocks, _table(("attribute", "holds"), rows), *methods]

    def _model(self, name: str, model: type[Model]) -> list[str]:
        doc, rows = Docstring(model.__doc__), []
        self._require(doc.text, name)
        for option, field in model.model_fields.items():
            text = _one_line(field.description or "")
            self._require(text, f"{name}({option})")
            values = [] if typing.get_origin(field.annotation) is dict else choices(field.annotation)
            if not all(re.search(rf"\b{re.escape(str(value))}\b", text) for value in values):
                text += f" Choices: {', '.join(f'`{value}`' for value in values)}."
            rows.append((f"`{option}`", _default(model, option), text))
        methods = [
            block
            for own in MODEL_METHODS.get(model.__name__, [])
            for block in self._function(f"{name}.{own}", getattr(model, own))
        ]
        return [f"### {name}", f"`{model.name}`: {doc.text}", _table(("option", "default", "meaning"), rows), *methods]

    def _require(self, documented: object, place: str) -> None:
        if not documented:
            self.gaps.append(f"{place} is not documented")


def choices(annotation: object) -> list[object]:
    """The values of each Literal within an annotation."""
    parts = typing.get_args(annotation)
    if typing.get_origin(annotation) is typing.Literal:
        return list(parts)
    return [own for part in parts for own in choices(part)]


def _default(model: type[Model], option: str) -> str:
    """A model's own constructor may give a default that its field lacks. Long fractions are rounded."""
    field, own = model.model_fields[option], inspect.signature(model.__init__).parameters.get(option)
    if not field.is_required():
        default = field.get_default(call_default_factory=True)
    elif own and own.default is not own.empty:
        default = own.default
    else:
        return "required"
    return re.sub(r"\d+\.\d{9,}", lambda found: f"{float(found[0]):.4g}", f"`{default!r}`".replace("'", '"'))


def _public(name: str, member: typing.Any) -> Iterator[tuple[str, typing.Any]]:
    if inspect.ismodule(member):
        for own in member.__all__:
            yield from _public(f"{name}.{own}", getattr(member, own))
    elif callable(member):
        yield name, member


def _order(entry: tuple[str, object]) -> tuple[bool, bool, int, str]:
    """Functions before classes, errors last, and the package's own names before those of its modules."""
    name, member = entry
    is_class = inspect.isclass(member)
    return isinstance(member, type) and issubclass(member, BaseException), is_class, name.count("."), name.lower()


def _section(member: object) -> str:
    module = member.__module__.partition(".")[2]
    return next(
        (title for title, (parts, _) in SECTIONS.items() if module.startswith(tuple(parts.split()))), "Research"
    )


def our_classes(kind: type) -> list[type]:
    """The class, after any of SLR's that it inherits from."""
    return [part for part in reversed(kind.__mro__) if part is kind or part.__module__.startswith("slr_jax.")]


def _attribute_docstrings(kind: type) -> dict[str, str]:
    """The strings that follow a class's fields, which Python does not keep."""
    definitions = (ast.parse(textwrap.dedent(inspect.getsource(part))).body[0] for part in our_classes(kind))
    found = {}
    for pair in (pair for definition in definitions for pair in pairwise(definition.body)):
        match pair:
            case ast.AnnAssign(ast.Name(name)) | ast.Assign([ast.Name(name)]), ast.Expr(ast.Constant(str(text))):
                found[name] = _one_line(text)
    return found


def _commands() -> str:
    rows = []
    for name, command in command_line.commands.items():
        usage = " ".join([name, *command.collect_usage_pieces(click.Context(command))[1:]])
        rows.append((f"`slr {usage}`", _one_line(inspect.cleandoc(command.help or "").partition("\n\n")[0])))
    return _table(("command", "does"), rows)


def _entries(section: str) -> dict[str, str]:
    return {name: _one_line(text) for name, text in re.findall(r"^\**([\w.]+):(.*(?:\n +.*)*)", section, re.M)}


def _one_line(text: str) -> str:
    """With the asterisks and angle brackets outside code escaped, so that α* and π* are not set in italics."""
    return re.sub(r"(`[^`]*`)|([*<])", lambda found: found[1] or f"\\{found[2]}", " ".join(text.split()))


def _table(headings: tuple[str, ...], rows: list[tuple[str, ...]]) -> str:
    lines = [headings, ("---",) * len(headings), *rows] if rows else []
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)


if __name__ == "__main__":
    page = Page()
    PAGE.write_text(page.text, encoding="utf-8")
    sys.exit("\n".join(page.gaps) or 0)
