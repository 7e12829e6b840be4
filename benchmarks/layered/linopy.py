"""linopy models of 100,000 variables, for ``benchmarks/layers.py``."""

import linopy
import numpy as np
import pandas as pd
import xarray as xr


def _numbers(*indexes: pd.Index) -> xr.DataArray:
    return xr.DataArray(np.random.default_rng(0).uniform(1, 9, [len(each) for each in indexes]), indexes)


def few_long_rows() -> linopy.Model:
    """Ten knapsacks."""
    model, items, sacks = linopy.Model(), pd.RangeIndex(100_000, name="item"), pd.RangeIndex(10, name="sack")
    x = model.add_variables(coords=[items], binary=True)
    model.add_constraints((_numbers(sacks, items) * x).sum("item") <= 100_000)
    model.add_objective(_numbers(items) * x, sense="max")
    return model


def many_short_rows() -> linopy.Model:
    """Facility location, with a row for each pair of a site and a client."""
    model, sites, clients = linopy.Model(), pd.RangeIndex(100, name="site"), pd.RangeIndex(999, name="client")
    y, x = model.add_variables(coords=[sites], binary=True), model.add_variables(0, coords=[sites, clients])
    model.add_constraints(x - y <= 0)
    model.add_constraints(x.sum("site") == 1)
    model.add_objective((_numbers(sites, clients) * x).sum() + 50 * y.sum())
    return model


def many_small_components() -> linopy.Model:
    """Two hundred variables of 500 entries, each with a constraint of its own."""
    model, hours = linopy.Model(), pd.RangeIndex(500, name="hour")
    levels = [model.add_variables(0, 9, coords=[hours]) for _ in range(200)]
    for level in levels:
        model.add_constraints(level - level.roll(hour=1) <= 1)
    model.add_objective(linopy.merge([_numbers(hours) * level for level in levels]), sense="max")
    return model


SHAPES = {
    "few long rows": few_long_rows,
    "many short rows": many_short_rows,
    "many small components": many_small_components,
}


def write_lp(model: linopy.Model, path: object) -> None:
    model.to_file(path, progress=False)
