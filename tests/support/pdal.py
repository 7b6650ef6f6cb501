"""Running the pipelines that Scanweld writes, as a user's PDAL would."""

import json

from scanweld.io.pdal.pipelines import run_mended
from scanweld.progress import SILENT


def run_pipeline(pipeline, tracker=SILENT):
    """Run a pipeline file, or stages, with its writers."""
    stages = pipeline if isinstance(pipeline, list) else json.loads(pipeline.read_text(encoding="utf-8"))["pipeline"]
    run_mended(stages, "the pipeline", tracker)
