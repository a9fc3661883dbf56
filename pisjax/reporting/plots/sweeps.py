"""A sweep's dataset as a heat map or as lines."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pisjax._support.errors import InputError
from pisjax.reporting.plots.axes import axes

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

_MOST_VALUES = 1500  # along an axis: more than a figure has pixels
_MOST_IN_LEGEND = 10
_MOST_LINES = 6  # a second axis with more values makes a heat map
_DECADES = 12  # a loss can fall to 1e-300, which would leave one colour for all that matters


def heatmap(
    data: "xarray.Dataset",
    field: str = "loss",
    *,
    log: bool | None = None,
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
    """Colour a sweep of two axes by one of its variables. Points with no answer are grey.

    A plan that has not converged counts as no answer, here and in `lines`.

    Args:
        data: From `sweep`. Its first axis runs across. Use `.sel` to cut a larger sweep down.
        field: The variable.
        log: Whether the colours are logarithmic. By default, if the values span three decades.
        ax: Where to draw. By default, a new figure.
        style: For Matplotlib's `pcolormesh`, such as `vmin`, `vmax`, `cmap` and `norm`.
    """
    values = _select(data, field, (2,), "a heat map needs two axes")
    ax = axes(ax)
    from matplotlib import colormaps, colors

    x, y = (values[dim] for dim in values.dims)
    z = np.ma.masked_invalid(values.to_numpy().T)
    norm: colors.Normalize
    palette, extend = "viridis", "neither"
    if "norm" in style:  # the caller's scale, whole
        norm = style.pop("norm")
    else:
        low, high = style.pop("vmin", None), style.pop("vmax", None)
        norm = colors.Normalize(low, high)
        if _is_logarithmic(z, log) and (low is None or low > 0):
            floor = _floor(z) if low is None else low
            norm = colors.LogNorm(floor, high or z.max())
            if z.min() < floor:
                extend = "min"
            z = np.ma.maximum(z, floor)
        elif z.min() < 0 < z.max():
            palette = "RdBu_r"
            if low is None and high is None:
                norm = colors.CenteredNorm()
    shades = colormaps.get_cmap(style.pop("cmap", palette)).with_extremes(bad="0.8")
    style = {"norm": norm, "cmap": shades, "rasterized": True, **style}
    mesh = ax.pcolormesh(_edges(x), _edges(y), z, **style)
    ax.figure.colorbar(mesh, ax=ax, label=field, extend=extend)
    ax.set(xlabel=x.name, ylabel=y.name, xscale=_scale(x), yscale=_scale(y))
    return ax


def lines(
    data: "xarray.Dataset",
    field: str = "loss",
    *,
    x: str | None = None,
    log: bool | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a variable along one axis of a sweep, with a line for each value of the other, if any.

    Args:
        data: From `sweep`, with one or two axes. Use `.sel` to cut a larger sweep down.
        field: The variable.
        x: The axis that runs across. By default, the longer.
        log: Whether the height is logarithmic. By default, if the values span three decades.
        ax: Where to draw. By default, a new figure.
    """
    values = _select(data, field, (1, 2), "lines need one or two axes")
    across = x or max(values.dims, key=lambda dim: values.sizes[dim])
    if across not in values.dims:
        raise InputError(f"x must be {' or '.join(map(str, values.dims))}, got {x!r}")
    ax = axes(ax)
    from matplotlib import cm, colors

    axis, z = values[across], values.transpose(across, ...).to_numpy()
    drawn = ax.plot(axis, z, marker="." if axis.size <= 30 else None)
    if values.ndim == 2:
        (other,) = (values[dim] for dim in values.dims if dim != across)
        if other.size <= _MOST_IN_LEGEND:
            ax.legend(drawn, [f"{value:.6g}" for value in other.to_numpy()], title=other.name)
        else:
            shades = cm.ScalarMappable(colors.Normalize(*other.to_numpy()[[0, -1]]), "viridis")
            for line, colour in zip(drawn, shades.to_rgba(other.to_numpy()), strict=True):
                line.set_color(colour)
            ax.figure.colorbar(shades, ax=ax, label=other.name)
    ax.set(xlabel=across, ylabel=field, xscale=_scale(axis))
    z = np.ma.masked_invalid(z)
    if _is_logarithmic(z, log):
        ax.set(yscale="log", ylim=(_floor(z) / 2, z.max() * 2))
    return ax


def draw_sweep(data: "xarray.Dataset", field: str, ax: "Axes") -> "Axes":
    """Draw a heat map if both axes have many values, and otherwise lines."""
    sizes = [len(set(data[dim].values)) for dim in data[field].dims]
    varied = [size for size in sizes if size > 1]
    if len(varied) == 2 and min(varied) > _MOST_LINES:
        return heatmap(data, field, ax=ax)
    return lines(data, field, ax=ax)


def _select(
    data: "xarray.Dataset", field: str, ranks: tuple[int, ...], need: str
) -> "xarray.DataArray":
    """The variable on its sorted axes of several values, thinned before it is read."""
    if field not in data.data_vars:
        raise InputError(f"field must be among {', '.join(map(str, data))}, got {field!r}")
    if "type" in data[field].dims:
        raise InputError(f"{field} is by type. Choose one first, as in data.sel(type='O-')")
    picks = {}
    for dim in data[field].dims:
        axis, first = np.unique(data[dim].to_numpy(), return_index=True)
        order = first[np.isfinite(axis)]
        picks[dim] = order[np.linspace(0, order.size - 1, min(order.size, _MOST_VALUES), dtype=int)]
    values = data[field].isel(picks).squeeze()
    if values.ndim not in ranks:
        raise InputError(
            f"{need} of several values, and this sweep has {values.ndim}. "
            "Fix the others first, as in data.sel(shelf_life=42)"
        )
    values = values.compute().astype(float)
    if "converged" in data and field not in ("converged", "excess", "valid"):
        values = values.where(data["converged"].isel(picks).squeeze().to_numpy())
    if not np.isfinite(values).any():
        raise InputError(f"{field} has no value to draw: no point of the sweep has an answer")
    return values


def _is_logarithmic(z: np.ma.MaskedArray, log: bool | None) -> bool:
    """What the user asked for, or else whether the values span three decades."""
    if log is None:
        return bool(z.min() >= 0 and z.max() > 0 and z.max() > 1e3 * _floor(z))
    if log and z.max() <= 0:
        raise InputError("a logarithmic scale needs values above 0")
    return log


def _floor(z: np.ma.MaskedArray) -> float:
    """The least value that a logarithmic scale shows."""
    return max(z[z > 0].min(), z.max() * 10.0**-_DECADES)


def _scale(axis: "xarray.DataArray") -> str:
    """Logarithmic for an axis that spans a decade, and is more even in ratios than in steps."""
    values = axis.to_numpy()
    if values.size < 3 or values[0] <= 0 or values[-1] < 10 * values[0]:
        return "linear"
    steps, ratios = np.diff(values), np.diff(np.log(values))
    return "log" if ratios.std() / ratios.mean() < steps.std() / steps.mean() else "linear"


def _edges(axis: "xarray.DataArray") -> np.ndarray:
    """The borders of cells that are centred on the axis's values, on its own scale."""
    is_log = _scale(axis) == "log"
    centres = np.log(axis.to_numpy()) if is_log else axis.to_numpy()
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if is_log else edges
