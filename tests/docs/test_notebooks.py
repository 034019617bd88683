"""The notebooks run without warnings or leftovers, and what their text claims still holds."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[2] / "notebooks"
NAMES = sorted(path.stem for path in FOLDER.glob("*.ipynb"))

# Each notebook's words, as conditions on its variables. The bounds put numbers on those words.
CLAIMS = {
    "expected_loss": [
        "np.allclose(by_kind.loc['bullet'], [losses[:12].sum(), losses.sum()])",
        "(by_kind.drop('bullet') < by_kind.loc['bullet']).all(axis=None)",
        "shares.loc[2, 'ecl'] > 2 * shares.loc[2, 'loans']",
        "totals.scenario_up < totals.scenario_base < totals.ecl < totals.scenario_down",
        "np.allclose(parts['contribution'].sum(), parts['pd'])",
    ],
    "monthly_update": [
        "sizes.to_numpy().max() < 0.5",
        "gap.max() < 0.25",
        "fit.info()['weighting']['default']['method'] == 'audited'",
        "spoilt.movement()['half_widths'].abs().max() > 1",
        "mended.movement()['half_widths'].abs().max() < 0.5",
        "spoilt.changes.new_events == mended.changes.new_events + 100",
    ],
    "intervals": [
        "np.isclose(np.ptp(by_formula), (both.upper - both.lower)['periods'], rtol=0.02)",
        "(both.upper - both.lower).max() < 1.25 * (both.upper - both.lower).min()",
        "row.clock == 'events' and widening.min() > 1",
        "covered[table['term'] == 'rate'].tolist()[:2] == [False, False]",
        "not covered[table['term'] == 'x2'].iloc[0]",
        "lower < 1 < upper",
        "max(p_values['x1'], p_values['x2']) < 0.001 < p_values['rate'] < 0.1",
    ],
    "spot_and_forward": [
        "(abs(forward.curves().sel(term=terms)).diff('step').sum('step') < 0).all()",
        "gaps[1] < 0.02 < gaps[12]",
        "test.accuracy().groupby(['sample', 'horizon'])['accuracy_ratio'].agg(np.ptp).max() < 0.02",
    ],
}


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


def warnings_in(notebook):
    return [output.text for output in outputs(notebook) if output.get("name") == "stderr"]


def figures_in(notebook):
    return sum("image/png" in output.get("data", ()) for output in outputs(notebook))


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    """The notebooks' working and temporary folder."""
    return tmp_path_factory.mktemp("work")


@pytest.fixture(scope="module")
def run(work, tmp_path_factory):
    """Run a notebook. All share one kernel, since importing and loading compiled code is slow."""
    settings = tmp_path_factory.mktemp("settings")
    client = NotebookClient(nbformat.v4.new_notebook(), resources={"metadata": {"path": work}})

    def run(notebook):
        # No notebook may rely on the variables of another.
        notebook.cells.insert(0, nbformat.v4.new_code_cell("%reset -f"))
        client.nb = notebook
        client.reset_execution_trackers()
        for index, cell in enumerate(notebook.cells):
            client.execute_cell(cell, index)

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TMPDIR", str(work))
        for variable in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
            patch.setenv(variable, str(settings))
        with client.setup_kernel():
            yield run


@pytest.mark.parametrize("name", NAMES)
def test_a_notebook_runs_and_its_claims_hold(name, run, work):
    notebook = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)
    saved_figures = figures_in(notebook)
    notebook.cells += [nbformat.v4.new_code_cell(f"assert {claim}") for claim in CLAIMS[name]]

    before = set(work.iterdir())  # the kernel's connection file
    run(notebook)
    assert warnings_in(notebook) == []
    assert figures_in(notebook) == saved_figures > 0
    assert set(work.iterdir()) == before


@pytest.mark.parametrize("name", NAMES)
def test_the_saved_outputs_are_clean(name):
    notebook = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)
    assert warnings_in(notebook) == []
    texts = [output.get("text") or output["data"]["text/plain"] for output in outputs(notebook)]
    assert not re.search(r"(/[\w.-]+){2}", "\n".join(texts)), "an output holds a path"
