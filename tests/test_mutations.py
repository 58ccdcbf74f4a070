"""Mutated specs, tables and saved models give a result or an FdaframeError, and nothing else."""

import json
import warnings

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import fdaframe as fda
from fdaframe.interfaces import component
from fdaframe.spec import yaml12
from tests import toys
from tests.model.test_storage import SAVED, rewritten
from tests.saved import make

SPEC = """response: y
terms:
  - {type: scalar, variables: [a, group], basis: bspline,
     penalty: {type: lasso, strength: 0.01}, roughness: 0}
  - {type: historical, variables: v, basis: {type: fem-triangle, n_intervals: 2},
     penalty: {type: group-enet, ridge_ratio: 0.1, strength: 0.01}, roughness: 1}
tuner: {type: cv, folds: 2, path_length: 3, path_ratio: 0.1}
tests: [{effect: a, window: [0, 1]}]
"""
ODD = [
    None,
    True,
    False,
    0,
    1,
    -1,
    2,
    0.5,
    1e-300,
    1e300,
    10**40,
    float("nan"),
    "",
    "a",
    "y",
    "*",
    "auto",
    "\0",
    [],
    [1, 2],
    [[]],
    ["a"],
    {},
    {"a": 1},
    {"type": []},
]
SCRAPS = [
    b"",
    b",",
    b"\n",
    b'"',
    b";",
    b"-",
    b"e400",
    b"e99",
    b" ",
    b"\xff",
    b"\0",
    b"NA",
    b"[",
    b"{",
    b": ",
    b"&",
    b"*",
    b"#",
    b"\t",
]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 3, 20, 10_000]), st.sampled_from(SCRAPS)),
    min_size=1,
    max_size=3,
)


@pytest.fixture
def spec(tmp_path):
    data = toys.everything(np.random.default_rng(0), n=12, points=4)
    return lambda: toys.write_project(
        tmp_path, {name: data[name] for name in ("y", "v", "a", "group")}, SPEC
    )


def garbled(content, edits):
    for share, length, scrap in edits:
        at = int(share * len(content))
        content = content[:at] + scrap + content[at + length :]
    return content


def mutated(tree, data):
    """Replace one value anywhere in a tree of lists and dicts."""

    def slots(node):
        for key in node if isinstance(node, dict) else range(min(len(node), 2)):
            yield node, key
            if isinstance(node[key], dict | list):
                yield from slots(node[key])

    node, key = data.draw(st.sampled_from(list(slots(tree))))
    node[key] = json.loads(json.dumps(data.draw(st.sampled_from(ODD))))
    return tree


def check_outcome(make_fit, new=None):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fda.FdaframeWarning)
            fit = make_fit()
            assert np.isfinite(fit.fitted).all() and fit.summary() and len(fit.path)
            assert len(fit.predict(new))
    except fda.FdaframeError as error:
        assert len(str(error)) > 20


@settings(max_examples=200, phases=[Phase.generate])
@given(st.data())
def test_a_spec_with_an_odd_value(spec, data):
    path = spec()
    path.write_text(
        yaml12.dump(mutated(component.to_spec(fda.Model.from_spec(path), defaults=True), data))
    )
    check_outcome(lambda: fda.Model.from_spec(path).fit())


@settings(max_examples=200, phases=[Phase.generate])
@given(st.sampled_from(["model.yaml", "table.csv", "y.csv", "v.csv"]), EDITS)
def test_a_garbled_file(spec, name, edits):
    path = spec().with_name(name)
    path.write_bytes(garbled(path.read_bytes(), edits))
    check_outcome(lambda: fda.Model.from_spec(path.with_name("model.yaml")).fit())


@settings(max_examples=200, phases=[Phase.generate])
@given(st.data(), EDITS, st.booleans())
def test_a_damaged_model(tmp_path, data, edits, in_bytes):
    path = rewritten(tmp_path, lambda text: json.dumps(mutated(json.loads(text), data)))
    if in_bytes:
        path.write_bytes(garbled((SAVED / "version_1.fdaframe").read_bytes(), edits))
    check_outcome(lambda: fda.load(path), make.new_rows())
