import pytest

import fdaframe as fda
from fdaframe.spec import yaml12
from fdaframe_plugins import EBIC, BSpline, GroupBridge, Scalar
from tests import shared

HEAD = "response: y\nterms:\n  - type: scalar\n    variables: [a]\n"


@pytest.fixture
def load(tmp_path):
    def from_text(text):
        (tmp_path / "spec.yaml").write_text(text)
        return fda.Model.from_spec(tmp_path / "spec.yaml")

    return from_text


def test_yaml_and_python_are_the_same_model(load):
    text = (
        HEAD + "    basis: {type: BSpline, n_basis: 30}\n    penalty: Group-Bridge\ntuner: ebic\n"
    )
    assert load(text) == fda.Model(
        "y", [Scalar(["a"], basis=BSpline(n_basis=30), penalty=GroupBridge())], tuner=EBIC()
    )


@pytest.mark.parametrize(
    "path", sorted((shared.ROOT / "specs").glob("*.yaml")), ids=lambda path: path.stem
)
def test_shipped_specs_go_there_and_back(path, tmp_path):
    model = fda.Model.from_spec(path)
    assert fda.Model.from_spec(model.to_spec(tmp_path / "copy.yaml")) == model
    assert fda.Model.from_spec(tmp_path / "copy.yaml") == model


def test_yaml_12_meanings_on_loading_and_dumping(load, tmp_path):
    text = (
        "response: no\nterms:\n- type: scalar\n  variables: [on, 1:10, '1e3', '08', 2020-01-01, "
        "'true']\n"
    )
    model = load(text + "  penalty: {type: lasso, strength: [1e-3, 1.0e3, 010]}\n")
    assert (model.response, model.terms[0].variables) == (
        "no",
        ("on", "1:10", "1e3", "08", "2020-01-01", "true"),
    )
    assert model.terms[0].penalty.strength == (0.001, 1000, 10)
    model.to_spec(tmp_path / "dumped.yaml")
    assert fda.Model.from_spec(tmp_path / "dumped.yaml") == model


def test_one_name_is_one_variable(load):
    assert (
        load(HEAD.replace("[a]", "age")).terms[0].variables == Scalar("age").variables == ("age",)
    )


@pytest.mark.parametrize(
    ("tail", "message"),
    [
        ("    variables: [b]", r"line 5: terms\[0\]\.variables: this key is already on line 4"),
        (
            "    pennalty: lasso",
            r"line 5: terms\[0\]\.pennalty: unknown key\. Did you mean 'penalty'",
        ),
        ("    penalty: laso", r"line 5: .*Did you mean 'lasso'"),
        (
            "    basis:\n      type: bspline\n      n_basis: 7.9",
            r"line 7: .*n_basis: expected a whole number",
        ),
        (
            '    penalty: {type: lasso, adaptive: "false"}',
            "line 5: .*adaptive: expected true or false",
        ),
        ("    penalty: {type: lasso, strength: [1, -1]}", r"strength\[1\]: -1 is too small"),
        ("    penalty: {type: lasso, strength: .nan}", "finite number"),
        ("    penalty: {type: none, strength: 1}", "no options here"),
        ("    penalty: {strength: 1}", "line 5: .*`type` must name the penalty"),
        ("    roughness: []", "needs 1 to"),
        ("    basis: {type: bspline, n_basis: 1000000000}", "The limit is 2,000"),
        (
            "  - {type: scalar, variables: [b, a]}",
            r"line 5: terms\[1\]\.variables\[1\]: 'a' is listed twice",
        ),
        ("  - {type: scalar, variables: y}", "is the response"),
        ("  - {type: scalar}", "line 5: .*'variables' is missing"),
        ("tunner: bic", "line 5: tunner: unknown key. Did you mean 'tuner'"),
        ("whiten: yes", "line 5: whiten: expected true, false or"),
        ("seed: !!python/object/apply:os.getcwd []", "tags such as"),
        ("loss: [squared", "not valid YAML"),
        ("---\nseed: 1", "second document"),
        ("seed: &a [*a]", "before this alias"),
        ("seed: " + "[" * 2000 + "]" * 2000, "The limit is 32 levels"),
        (
            "k0: &k0 [1, 1]\n"
            + "".join(f"k{i + 1}: &k{i + 1} [*k{i}, *k{i}]\n" for i in range(60)),
            "The limit is 200,000",
        ),
        ("#" * (yaml12.MAX_BYTES + 1), "The limit is 2,000,000 bytes"),
    ],
    ids=lambda value: value[:30],
)
def test_a_wrong_spec_names_the_line_and_the_cure(load, tail, message):
    with pytest.raises(fda.SpecError, match=message) as caught:
        load(HEAD + tail + "\n")
    assert "spec.yaml" in str(caught.value)


@pytest.mark.parametrize("text", ["", "- 1", "just words"])
def test_a_file_that_is_no_spec(load, text):
    with pytest.raises(fda.SpecError, match="a spec is a mapping"):
        load(text)


def test_a_class_in_place_of_a_component():
    with pytest.raises(fda.SpecError, match=r"Write EBIC\(\)"):
        fda.Model("y", [Scalar("a")], tuner=EBIC)


def test_a_tab_may_stand_between_words_but_not_indent(load):
    model = load(
        HEAD.replace("response: y", "response:\ty\t# the outcome") + 'units: {y: "a\tb"}\t'
    )
    assert (model.response, model.units) == ("y", {"y": "a\tb"})
    with pytest.raises(fda.SpecError, match=r"line 4: .*Indent with spaces"):
        load(HEAD.replace("    variables", "\tvariables"))
