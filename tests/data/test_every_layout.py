"""One study in every layout and container gives the same fit, or a refusal, and never another."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import rdata
import scipy.io
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import fdaframe as fda
from tests.data import study

IDS = {
    "from 1": range(1, 25),
    "from 0": range(24),
    "from 101": range(101, 125),
    "text": [f"p{i}" for i in range(24)],
}
LAYOUTS = ["wide", "transposed", "long", "one wide", "one long"]
STRAYS = ["none", "R", "pandas", "pandas, read back", "R, read back", "kept through a sort"]


def tables(layout, table, curves, id_name):
    """Return the frames by file name, and the curve's options."""
    table, curves = table.rename_axis(id_name), curves.rename_axis(id_name)
    wide, long = curves.rename(columns="y_{:g}".format), study.long_form(curves)
    if layout == "one wide":
        return {"t": table.join(wide).reset_index()}, {"select": "y_*"}
    if layout == "one long":
        return {"t": long.join(table, on=id_name)}, {"layout": "long"}
    turned = curves.T.rename(columns=str).rename_axis(index="time", columns=None)
    own = {"wide": wide.reset_index(), "transposed": turned.reset_index(), "long": long}[layout]
    return {"t": table.reset_index(), "y": own}, {"layout": layout}


def shuffled(frame, stray, rng):
    frame = frame.iloc[rng.permutation(len(frame)), rng.permutation(frame.shape[1])]
    count = np.arange(len(frame))
    added = {
        "R": ("", count + 1),
        "pandas": ("", count),
        "pandas, read back": ("Unnamed: 0", count),
        "R, read back": ("X", count + 1),
        "kept through a sort": ("", frame.index.to_numpy()),
    }
    frame = frame.reset_index(drop=True)
    if stray in added:
        frame.insert(0, *added[stray])
    return frame


def write(frame, path):
    kind = path.suffix
    if kind not in (".csv", ".xlsx"):
        frame = frame.rename(columns={"": "index"})
    if kind == ".dta":
        frame = frame.rename(columns=lambda name: name.replace(": ", "_"))
        return frame.rename(columns={"Unnamed_0": "index"}).to_stata(path, write_index=False)
    if kind == ".rds":
        text = {name: object for name in frame if frame[name].dtype.kind not in "fi"}
        return rdata.write_rds(path, frame.astype(text))
    if kind == ".mat":
        records = np.array(list(frame.itertuples(index=False)), [(n, object) for n in frame])
        return scipy.io.savemat(path, {"study": records})
    method = {".csv": "to_csv", ".xlsx": "to_excel", ".parquet": "to_parquet"}.get(kind)
    return getattr(frame, method)(path, index=False) if method else frame.to_feather(path)


@settings(max_examples=250)
@given(
    st.integers(0, 9999),
    st.sampled_from(LAYOUTS),
    st.sampled_from([".csv", ".csv", ".xlsx", ".parquet", ".feather", ".dta", ".rds", ".mat"]),
    st.sampled_from(list(IDS)),
    st.sampled_from(["id", "ID", "subject"]),
    st.tuples(st.sampled_from(STRAYS), st.sampled_from(STRAYS)),
)
def test_files_with_named_ids_always_give_the_fit(tmp_path, seed, layout, kind, ids, name, strays):
    rng = np.random.default_rng(seed)
    table, curves = study.make(rng, IDS[ids])
    kind = ".csv" if layout == "transposed" and kind in (".dta", ".mat") else kind
    frames, options = tables(layout, table, curves, name)
    for (stem, frame), stray in zip(frames.items(), strays, strict=False):
        write(shuffled(frame, stray, rng), tmp_path / f"{stem}{kind}")
    options |= {"path": tmp_path / f"y{kind}"} if "y" in frames else {}
    section = {"table": tmp_path / f"t{kind}", "curves": {"y": options}}
    np.testing.assert_allclose(
        study.effects(section=section), study.truth(table, curves), atol=1e-8
    )


@settings(max_examples=150)
@given(
    st.integers(0, 9999),
    st.sampled_from(list(IDS)),
    st.sampled_from(["animal", "", "dropped"]),
    st.sampled_from(["id", "", "dropped"]),
    st.tuples(*[st.sampled_from(STRAYS[:-1])] * 2),
)
def test_files_with_doubtful_ids_give_the_fit_or_a_refusal(
    tmp_path, seed, ids, own, theirs, strays
):
    rng = np.random.default_rng(seed)
    table, curves = study.make(rng, IDS[ids])
    # A file that has no ids at all can only be in the other's order.
    order = rng.integers(9999) if "dropped" in (own, theirs) else None
    frames = table.rename_axis(own), curves.rename(columns="{:g}".format).rename_axis(theirs)
    for stem, frame, stray in zip("ty", frames, strays, strict=True):
        frame = frame.sample(frac=1, random_state=rng if order is None else order)
        name = frame.index.name
        frame = frame.rename_axis("key").reset_index(drop=name == "dropped")
        count = np.arange(24) + (stray[0] == "R")
        if stray != "none" or name == "dropped":
            frame.insert(0, "count", count)
        header = [
            {"key": name, "count": "X" if stray == "R, read back" else ""}.get(c, c) for c in frame
        ]
        frame.to_csv(tmp_path / f"{stem}.csv", index=False, header=header)
    section = {"table": tmp_path / "t.csv", "curves": {"y": tmp_path / "y.csv"}}
    try:
        found = study.effects(section=section)
    except fda.DataError as error:
        assert "`id" in str(error)
    else:
        np.testing.assert_allclose(found, study.truth(table, curves), atol=1e-8)


CONTAINERS = {
    "pandas": lambda frame: frame,
    "polars": lambda frame: pl.DataFrame({name: frame[name].tolist() for name in frame}),
    "arrow": pa.Table.from_pandas,
}


@settings(max_examples=100)
@given(
    st.integers(0, 9999),
    st.sampled_from(["one wide", "one long", "wide"]),
    st.sampled_from(list(CONTAINERS)),
    st.sampled_from(list(IDS)),
    st.sampled_from(["none", "pandas, read back", "R, read back"]),
)
def test_frames_always_give_the_fit(seed, layout, container, ids, stray):
    rng, convert = np.random.default_rng(seed), CONTAINERS[container]
    table, curves = study.make(rng, IDS[ids])
    frames, options = tables(layout, table, curves, "id")
    first, *others = (shuffled(frame, stray, rng) for frame in frames.values())
    if others:
        data = {name: convert(first[["id", name]]) for name in table} | {"y": convert(others[0])}
        found = study.effects(data)
    else:
        found = study.effects(convert(first), {"curves": {"y": options}})
    np.testing.assert_allclose(found, study.truth(table, curves), atol=1e-8)


@settings(max_examples=150)
@given(
    st.integers(0, 9999),
    st.sampled_from(list(IDS)),
    st.sampled_from(["frame", "long", "xarray", "turned xarray"]),
    st.sampled_from(["named index", "unnamed index", "default index", "xarray", "long rows"]),
)
def test_a_dict_gives_the_fit_or_a_refusal(seed, ids, curve_form, scalar_form):
    rng = np.random.default_rng(seed)
    table, curves = study.make(rng, IDS[ids])
    rows = study.long_form(curves).join(table, on="id").sample(frac=1, random_state=rng)
    wide = curves.iloc[rng.permutation(24), rng.permutation(6)]
    array = xr.DataArray(wide.to_numpy(), {"id": list(wide.index), "nm": list(wide.columns)})
    y = {
        "frame": wide,
        "long": fda.Curves.from_long(rows["id"], rows["time"], rows["y"]),
        "xarray": array,
        "turned xarray": array.T,
    }[curve_form]
    mixed = table.sample(frac=1, random_state=rng)
    scalars = {
        "named index": mixed,
        "unnamed index": mixed.rename_axis(None),
        "default index": mixed.reset_index(),
        "xarray": mixed.to_xarray(),
        "long rows": rows,
    }[scalar_form]
    try:
        found = study.effects({"y": y, "x": scalars["x"], "site": scalars["site"]})
    except fda.DataError:
        assert scalar_form == "default index" or (
            scalar_form == "long rows" and curve_form != "long"
        )
    else:
        np.testing.assert_allclose(found, study.truth(table, curves), atol=1e-8)


def test_a_dataset_and_a_frame_that_needs_no_section(rng):
    table, curves = study.make(rng)
    expected = study.truth(table, curves)
    dataset = table.rename_axis("animal").to_xarray().set_coords("site")
    dataset["y"] = ("nm", "animal"), curves.to_numpy().T
    np.testing.assert_allclose(study.effects(dataset.assign_coords(nm=study.GRID)), expected)
    frame = tables("one wide", table, curves, "id")[0]["t"].assign(y_mean=0.0)
    np.testing.assert_allclose(study.effects(frame), expected)


@pytest.mark.parametrize("layout", ["one wide", "one long"])
def test_a_model_of_one_file_predicts_from_a_frame(rng, tmp_path, layout):
    table, curves = study.make(rng)
    frames, options = tables(layout, table[["x"]], curves, "id")
    frames["t"].to_csv(tmp_path / "t.csv")
    section = {"table": tmp_path / "t.csv", "curves": {"y": options}, "filter": {"x": {"min": 0}}}
    terms = [{"type": "functional", "variables": "*", "roughness": 1e-4}]
    fit = fda.Model("x", terms, data=section).fit()
    assert fit.model.terms[0].variables == ("y",)
    fit.save(tmp_path / "fit")
    predicted = fda.load(tmp_path / "fit").predict(frames["t"].drop(columns="x"))
    np.testing.assert_allclose(predicted[table["x"] >= 0], fit.fitted)
    assert len(pd.unique(predicted)) == 24
