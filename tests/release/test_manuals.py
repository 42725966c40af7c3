"""The programs in the manual of each release run, after the changelog's upgrade steps."""

import pytest

from tests.helpers import quietly
from tests.release.test_release import RELEASES, recorded

UPGRADES = {
    "sensitivity.tipping_point(0.25)": 'results.vus().tipping_point(0.25, of="interval")',
    "sensitivity().tipping_point(0.38)": 'hum().tipping_point(0.38, of="interval")',
    '["odds_ratio"]': '["odds_if_diseased"]',
    ".sensitivity(": ".sensitivity_analysis(",
    ".profile_pvalue": ".pvalue",
}
# A page that several releases share is run once.
PROGRAMS = {
    "\n".join(lines): f"{release}-{page}"
    for release in RELEASES
    for page, lines in recorded(release, "manual").items()
}


@pytest.mark.slow
@pytest.mark.parametrize("program", PROGRAMS, ids=PROGRAMS.get)
def test_a_released_page_runs(program, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for old, new in UPGRADES.items():
        program = program.replace(old, new)
    names = {"__name__": "__main__"}
    with quietly():
        exec(compile(program, "manual", "exec"), names)
    assert len(names) > 2
