from pathlib import Path

import h5py
import numpy as np
import pytest

import twin
from twin.cli.reproducing import _lines
from twin_scenarios.paper.size import Size, bins_for


def test_the_page_has_every_verdict_and_says_how_it_was_made(trial):
    found = trial[0]
    page = Path(found["page"]).read_text("utf-8")
    for claim in found["claims"]:
        assert f"{claim['statement']} | **{claim['verdict']}** | {claim['criterion']}" in page
    assert "Not the paper's size" in page
    assert next(_lines(found)).startswith("Only a trial")
    assert "`twin reproduce --scenarios 6 --workers 1`" in page
    assert f"Ours, {twin.check('case1')['settings']['control']['cost_weight']} for" in page
    assert f"numpy {np.__version__}" in page
    assert (found["runs"], found["reused"]) == (7, 0)


def test_table_five_is_the_run_files_and_keeps_the_fitted_row_apart(trial):
    page = Path(trial[0]["page"])
    fitted, reproduced = page.read_text("utf-8").split("## Case 1: the claims")
    costs = {}
    for scheme in ("none", "4"):
        with h5py.File(page.parent / "case1-network" / f"{scheme}.h5") as file:
            costs[scheme] = file["networks/N1/import_mw"][:] @ file["networks/N1/price"][:]
    assert f"| `none` | {costs['none']:,.0f} (8,637) |" in fitted
    assert f"| `4` | {costs['4']:,.0f} (8,212) |" in reproduced
    assert "(8,637)" not in reproduced


def test_the_sweep_gives_each_setting_its_own_run(findings):
    fine, coarse = findings.sweep
    assert (fine.bins, coarse.bins) == (3, 1)
    assert coarse.outcome.power_range_mw > 1.5 * fine.outcome.power_range_mw


def test_the_full_size_is_the_papers():
    size = Size.of(1500)
    assert size.full
    assert not Size.of(1499).full
    assert size.swept == (200, 500, 1000, 1500, 2000, 3000)
    assert [bins_for(200, k) for k in size.per_bin] == [100, 10, 4, 2]
    assert Size.of(1) == Size(1, 1, 1, (1, 2))


@pytest.mark.parametrize("scenarios", [0, -3, 2.5, True, "9", 10**6])
def test_bad_counts_are_refused_together_before_anything_is_written(scenarios, tmp_path):
    with pytest.raises(twin.InputError) as caught:
        twin.reproduce(out=tmp_path / "new", scenarios=scenarios, workers=0)
    assert [p.split(":")[0] for p in caught.value.problems] == ["--scenarios", "--workers"]
    assert not (tmp_path / "new").exists()


def test_a_page_of_the_users_own_is_kept(tmp_path):
    page = tmp_path / "reproduction.md"
    page.write_text("My notes")
    with pytest.raises(twin.InputError, match="was not written by twin"):
        twin.reproduce(out=tmp_path)
    with pytest.raises(twin.InputError, match="it is a file"):
        twin.reproduce(out=page)
    assert page.read_text() == "My notes"
