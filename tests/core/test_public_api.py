"""The names in `scanweld.__all__`."""

from pathlib import Path

import scanweld


def test_every_public_name_loads_and_is_documented():
    manual = (Path(__file__).parents[2] / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in scanweld.__all__ if not getattr(scanweld, name).__doc__ or f"`{name}" not in manual] == []
