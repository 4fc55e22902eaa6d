"""A fitted model as tables to read."""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape

import numpy as np
import xarray as xr

from xtimescale._core.errors import InputError, listing
from xtimescale._core.results import recorded_options
from xtimescale._core.status import Status
from xtimescale.stats.mixed.stored import Recorded, stored_design
from xtimescale.stats.mixed.variables import MODEL

# A title, and rows of cells with the headers first.
_Table = tuple[str, list[list[str]]]


@dataclass(frozen=True, repr=False)
class Summary:
    """Lines and tables that show as text, or in a notebook as HTML."""

    lines: list[str]
    tables: list[_Table]

    def __repr__(self) -> str:
        lines = list(self.lines)
        for title, rows in self.tables:
            widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
            lines += ["", title]
            for label, *cells in rows:
                numbers = map(str.rjust, cells, widths[1:])
                lines.append("  ".join([label.ljust(widths[0]), *numbers]))
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        parts = [f"<p>{'<br>'.join(map(escape, self.lines))}</p>"]
        for title, (headers, *rows) in self.tables:
            parts.append(f'<table><caption style="text-align: left">{escape(title)}</caption>')
            parts.append(f"<thead><tr>{_cells('th', headers)}</tr></thead><tbody>")
            parts += [f"<tr>{_cells('th', row[:1])}{_cells('td', row[1:])}</tr>" for row in rows]
            parts.append("</tbody></table>")
        # The classes keep notebooks from typesetting what lies between two dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def model_summary(model: xr.Dataset) -> Summary:
    """Lay out one fitted model for reading, as text or in a notebook as HTML.

    Parameters
    ----------
    model
        A result of `mixed_model`. Of a model for each lag, select one lag.

    Examples
    --------
    >>> from xtimescale.stats.mixed.model import mixed_model
    >>> table = {"y": [1, 2, 3, 5, 6, 9], "x": [0, 1] * 3, "subject": list("aabbcc")}
    >>> print(model_summary(mixed_model("y ~ x + (1 | subject)", table)))  # doctest: +ELLIPSIS
    Linear mixed model (REML): y ~ x + (1 | subject)
    6 rows (0 dropped); groups: 3 of subject
    ...
    """
    stored_design(model)
    if dims := model["status"].dims:
        raise InputError(
            f"There is a model at each position along {listing(dims)}. Choose one, as in "
            f".isel({{{dims[0]!r}: 0}})."
        )
    own = {dim for variable in MODEL.values() for dim in variable.dims}
    if selected := sorted(own - set(model.dims)):
        raise InputError(f"The model was cut along {listing(selected)}. Pass it whole.")
    model, options = model.compute(), recorded_options(model, Recorded)
    counts = zip(model["n_groups"].values, model["grouping"].values, strict=True)
    lines = [
        f"Linear mixed model ({'REML' if options.reml else 'ML'}): {options.formula}",
        f"{int(model['n_rows'])} rows ({int(model['n_dropped'])} dropped); groups: "
        + ", ".join(f"{count} of {name}" for count, name in counts),
    ]
    if status := Status(int(model["status"])):
        lines.append(f"Status: {status.name.lower()}")
    if model["log_likelihood"].isnull():
        return Summary(lines, [])
    lines.append(
        "Log-likelihood {log_likelihood:.3f}, AIC {aic:.1f}; R squared {r_squared_marginal:.3f} "
        "marginal, {r_squared_conditional:.3f} conditional".format_map(
            {str(name): float(value) for name, value in model.items() if not value.ndim}
        )
    )
    if model["singular"]:
        lines.append("Singular fit: the random effects have no variance in some direction")
    fixed = {"estimate": ".4g", "std_error": ".4g", "estimate_low": ".4g", "estimate_high": ".4g"}
    df = "Satterthwaite" if options.df == "satterthwaite" else options.df
    tables = {
        f"Fixed effects ({100 * options.interval:g}% intervals, {df} df)": _rows(
            model, {**fixed, "df": ".2f", "t": ".2f", "p_value": ".2g"}
        ),
        f"{'Type III' if options.tests == 'type3' else 'Sequential'} tests": _rows(
            model, {"f": ".2f", "num_df": ".0f", "den_df": ".2f", "f_p_value": ".2g"}
        ),
        "Random effects": _rows(model, {"variance": ".4g", "std_dev": ".4g"}),
        "Correlations": _rows(model, {"correlation": ".2f"}),
    }
    return Summary(lines, [(title, rows) for title, rows in tables.items() if len(rows) > 1])


def _rows(model: xr.Dataset, formats: Mapping[str, str]) -> list[list[str]]:
    (dim,) = model[next(iter(formats))].dims
    values = np.column_stack([model[name].values for name in formats])
    return [[str(dim), *formats]] + [
        [str(label), *map(format, row, formats.values())]
        for label, row in zip(model[dim].values, values, strict=True)
    ]


def _cells(tag: str, cells: list[str]) -> str:
    return "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells)
