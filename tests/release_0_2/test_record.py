import numpy as np
import pytest

import fdaframe as fda
from fdaframe.testing import check
from tests.release_0_2 import fits, plugin

pytestmark = pytest.mark.filterwarnings("ignore::fdaframe.FdaframeWarning")


def assert_recorded(title, fit, saved=False):
    found = fits.figures(fit, saved)
    with np.load(fits.HERE / "record.npz") as record:
        keys = [key for key in record if key.startswith(f"{title}: ")]
        keys = [key for key in keys if saved or ": saved " not in key]
        assert keys == [f"{title}: {name}" for name in found]
        for key, values in zip(keys, found.values(), strict=True):
            size = np.abs(record[key]).max(initial=0)
            np.testing.assert_allclose(values, record[key], atol=2e-5 * size, err_msg=key)


@pytest.mark.parametrize("title", fits.MODELS)
def test_a_fit_with_fixed_options_keeps_its_numbers(title):
    assert_recorded(title, fits.MODELS[title].fit(fits.DATA))


@pytest.mark.parametrize("title", fits.SAVED)
def test_a_model_that_it_saved_opens_whole_and_saves_again(title, tmp_path):
    fit = fda.load(fits.HERE / f"{title}.fdaframe")
    assert fit.model == fits.MODELS[title]
    assert_recorded(title, fit, saved=True)
    fit.save(tmp_path / "again")
    assert_recorded(title, fda.load(tmp_path / "again"), saved=True)
    assert fda.load(tmp_path / "again").summary() == fit.summary()


@pytest.mark.parametrize("part", [plugin.Geometric(), plugin.Hinge("x"), plugin.Batches("x")])
def test_its_plugins_still_conform(part):
    assert check(part) is None
