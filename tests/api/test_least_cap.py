"""A refusal names the cap for the whole job, not for its first step."""

import re

import scipy.sparse as sp

from ooc_ilu.cli import main


def test_a_hopeless_cap_is_refused_with_the_figure_for_factoring(tmp_path, capsys):
    n = 2_000_000  # its row pointers alone are more than such a cap leaves
    sp.save_npz(tmp_path / "M.npz", sp.eye_array(n, format="csr"), compressed=False)
    assert main(["factor", str(tmp_path / "M.npz"), str(tmp_path / "store"), "--memory", "10MB"]) == 3
    least = re.search(r"factoring .* at least (\d+) MB", capsys.readouterr().err)
    assert int(least[1]) * 10**6 > 100 * n
    assert not (tmp_path / "store").exists()
