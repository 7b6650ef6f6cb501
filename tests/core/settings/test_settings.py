"""Settings check their values."""

import pytest

import scanweld


@pytest.mark.parametrize(
    "wrong", [{"voxel": -1}, {"voxel": float("nan")}, {"tolerance": None}, {"method": "best"}, {"hold": 1}]
)
def test_a_wrong_setting_names_its_flag(wrong):
    with pytest.raises(scanweld.InputError, match=f"--{next(iter(wrong))}"):
        scanweld.AdjustSettings(**wrong)
