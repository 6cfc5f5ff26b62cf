"""A mistaken call neither creates nor replaces anything."""

import numpy as np
import pytest
from matrices import contents, laplacian

import ooc_ilu
from ooc_ilu import InputError

M = laplacian(5)


def test_a_refusal_leaves_no_parent_folders(tmp_path):
    with pytest.raises(InputError):
        ooc_ilu.factor(np.nan * M, tmp_path / "new" / "store")
    assert not contents(tmp_path)


@pytest.mark.parametrize("overwrite", ["no", "False"])
def test_only_true_overwrites(tmp_path, overwrite):
    ooc_ilu.factor(M, tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="overwrite"):
        ooc_ilu.factor(2 * M, tmp_path, overwrite=overwrite)
    assert contents(tmp_path) == before
