"""`slr models`."""

import click

from slr_jax.cli.output import format_option, print_table


@click.command()
@click.argument("name", required=False)
@format_option
def models(name: str | None, style: str) -> int:
    """List the models, or the options of the one named."""
    import pandas as pd

    from slr_jax.models.registry import model_class, model_names

    if name is None:
        rows = [
            (model_name, (model_class(model_name).__doc__ or "").partition("\n")[0]) for model_name in model_names()
        ]
        print_table(pd.DataFrame(rows, columns=["model", "description"]), style)
    else:
        fields = model_class(name).model_fields
        options = [(option, _as_typed(field.default), field.description or "") for option, field in fields.items()]
        print_table(pd.DataFrame(options, columns=["option", "default", "description"]), style)
    return 0


def _as_typed(value: object) -> str:
    """A value as `--set` takes it."""
    if isinstance(value, tuple):
        return ",".join(map(_as_typed, value))
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)
