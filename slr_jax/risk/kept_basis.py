"""A basis as a saved run keeps it: JSON, with the contents of its curves and correlations in place of their paths."""

import json
from collections.abc import Mapping

import numpy as np
import pandas as pd

from slr_jax.risk.basis import TERMS, Basis, changed, rates_note
from slr_jax.risk.rates import Curve


def basis_json(basis: Basis) -> str:
    table = basis.correlation
    correlation = None if table is None else {"lines": list(table.index), "matrix": table.to_numpy().tolist()}
    by_triangle = {label: _terms(terms) for label, terms in basis.by_triangle.items()}
    return json.dumps(_terms(basis) | {"correlation": correlation, "by_triangle": by_triangle})


def basis_from(text: str) -> Basis:
    kept = json.loads(text)
    table = kept["correlation"]
    correlation = None if table is None else pd.DataFrame(table["matrix"], table["lines"], table["lines"])
    by_triangle = {label: _from_terms(terms) for label, terms in kept["by_triangle"].items()}
    return changed(_from_terms(kept), {"correlation": correlation, "by_triangle": by_triangle})


def overridden(kept: Basis, given: Mapping[str, str]) -> Basis:
    """With each term that is given in place of the kept one, for every triangle."""
    checked = Basis(**given)  # type: ignore[arg-type]
    terms = {name: getattr(checked, name) for name in given}
    by_triangle = {
        label: changed(override, {name: terms[name] for name in TERMS if name in terms})
        for label, override in kept.by_triangle.items()
    }
    return changed(kept, terms | {"by_triangle": by_triangle, "_sources": checked._sources})


def described(basis: Basis) -> str:
    tail = any(terms.tail for terms in (basis, *basis.by_triangle.values()))
    others = ["with an added tail"] * tail + ["with correlated lines"] * (basis.correlation is not None)
    return "; ".join([rates_note(basis), *others])


def _terms(basis: Basis) -> dict[str, object]:
    terms = {name: getattr(basis, name) for name in TERMS}
    if isinstance(curve := basis.discount, Curve):
        terms["discount"] = {"name": curve.name, "terms": curve.terms.tolist(), "rates": curve.rates.tolist()}
    return terms


def _from_terms(kept: Mapping[str, object]) -> Basis:
    terms = {name: kept[name] for name in TERMS}
    if isinstance(curve := terms["discount"], dict):
        terms["discount"] = Curve(curve["name"], np.array(curve["terms"]), np.array(curve["rates"]))
    return changed(Basis(), terms)
