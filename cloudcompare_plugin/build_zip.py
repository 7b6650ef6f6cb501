"""Build the folder plugin: the package, with its own copy of the core. The same sources give the same bytes."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "shared_core"))

from plugin_archive import ROOT, build, read_tree

PACKAGE = "scanweld_cloudcompare"


def gather() -> dict[str, bytes]:
    # CloudCompare imports everything at the top of a plugin folder, so the rest stays inside the package.
    return {
        **read_tree(ROOT / "cloudcompare_plugin" / PACKAGE, ""),
        **read_tree(ROOT / "shared_core" / "scanweld", "core/scanweld/"),
        "LICENSE": (ROOT / "LICENSE").read_bytes(),
    }


if __name__ == "__main__":
    build(PACKAGE, gather, __doc__)
