import pytest
from recipes import RECIPES, SHORT, storm_gauges


@pytest.mark.filterwarnings("ignore::xclimstat.ConvergenceWarning")
@pytest.mark.parametrize(("in_terminal", "progress"), [(True, True), (True, False), (False, True)])
def test_the_chains_show_a_bar_only_in_a_terminal_and_unless_told_not_to(in_terminal, progress, capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: in_terminal)
    RECIPES["lightrain"].inputs().lightrain.fit(storm_gauges(), progress=progress, **SHORT)
    assert ("chains" in capsys.readouterr().err) == (in_terminal and progress)
