"""What was stored by an earlier release must open, whole, and work."""

import numpy as np
import pytest
from recipes import OTHER_FITS, RECIPES, stored

from xclimstat import InputError

USERS_OF_FITS = [name for name in RECIPES if name != "storms"]


@pytest.mark.parametrize("name", RECIPES)
def test_a_stored_fit_works(name):
    recipe, fit = RECIPES[name], stored(name)
    assert fit.attrs["xclimstat_format"] == 1
    values = recipe.run(recipe.inputs(), fit)[recipe.gives]
    assert values.max() > 0 or name == "storms"
    assert name == "praisest" or getattr(fit, name).plot().axes


@pytest.mark.parametrize("name", OTHER_FITS)
def test_the_other_stored_kinds_work(name):
    accessor, _, use = OTHER_FITS[name]
    rain = use(RECIPES[accessor].inputs(), stored(name))
    assert np.isfinite(rain).all()
    assert rain.max() > 0


@pytest.mark.parametrize("name", ["lightrain", "orog", "fusion"])
def test_stacked_draws_are_refused(name):
    with pytest.raises(InputError, match="unstack"):
        RECIPES[name].run(RECIPES[name].inputs(), stored(name).stack(sample=["chain", "draw"]))


@pytest.mark.parametrize("name", USERS_OF_FITS)
def test_a_foreign_or_newer_fit_is_refused(name):
    recipe = RECIPES[name]
    for other in set(RECIPES) - {name}:
        with pytest.raises(InputError, match=f"must be the result of `{name}.*'{other}"):
            recipe.run(recipe.inputs(), stored(other))
    with pytest.raises(InputError, match="Upgrade xclimstat"):
        recipe.run(recipe.inputs(), stored(name).assign_attrs(xclimstat_format=2))
