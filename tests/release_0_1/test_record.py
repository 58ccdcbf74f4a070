import attrs
import numpy as np
import pytest

import fdaframe as fda
from fdaframe.testing import check
from tests.release_0_1 import fits, plugin

pytestmark = pytest.mark.filterwarnings("ignore:Interpolated", "ignore:Held")


def assert_recorded(title, fit):
    found = fits.figures(fit)
    with np.load(fits.HERE / "record.npz") as record:
        keys = [key for key in record if key.startswith(f"{title}: ")]
        assert keys == [f"{title}: {name}" for name in found]
        for key, values in zip(keys, found.values(), strict=True):
            size = np.abs(record[key]).max()
            np.testing.assert_allclose(values, record[key], atol=2e-5 * size, err_msg=key)


@pytest.mark.parametrize("title", fits.MODELS)
@pytest.mark.filterwarnings("ignore:With no intercept")
def test_a_fit_with_fixed_options_keeps_its_numbers(title):
    model = fits.MODELS[title]
    if title == "own-times-predictor":  # whose sparse curves the default now reconstructs
        model = attrs.evolve(
            model, terms=[attrs.evolve(own, gaps="interpolate") for own in model.terms]
        )
    assert_recorded(title, model.fit(fits.DATA))


@pytest.mark.parametrize("title", fits.SAVED)
def test_a_model_that_it_saved_opens_whole_and_saves_again(title, tmp_path):
    fit = fda.load(fits.HERE / f"{title}.fdaframe")
    assert fit.model == fits.MODELS[title]
    assert_recorded(title, fit)
    fit.save(tmp_path / "again")
    assert_recorded(title, fda.load(tmp_path / "again"))
    assert fda.load(tmp_path / "again").summary() == fit.summary()


@pytest.mark.parametrize("cls", plugin.fdaframe_components())
def test_its_plugin_still_conforms(cls):
    assert check(cls("x") if cls.kind == "term" else cls()) is None
