"""Scanweld's menu in CloudCompare. Start with `plugin`.

The names in `__all__` are the public API. CloudCompare imports this package as it starts, so numpy, Qt and the core's
mathematics are left until an action runs.
"""

import os
import sys

# The folder plugin brings its own core. What the user installs into `libraries` must not displace the host's numpy.
_FOLDER = os.path.dirname(os.path.abspath(__file__))
if os.path.isdir(os.path.join(_FOLDER, "core")):
    sys.path.insert(0, os.path.join(_FOLDER, "core"))
    sys.path.append(os.path.join(_FOLDER, "libraries"))

from scanweld_cloudcompare.plugin import Scanweld, open_pipeline, open_ties, run_batch  # noqa: E402

__all__ = ["Scanweld", "open_pipeline", "open_ties", "run_batch"]
