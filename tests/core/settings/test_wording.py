import ast
import re
from pathlib import Path

import scanweld
from scanweld.settings.wording import in_words_of_dialog


def test_flags_become_labels_and_file_names_stay():
    message = "Tolerance (--tolerance) is off in a --b.las. Give --crs or --out, or use `align`."
    assert in_words_of_dialog(message, {"out": "Output folder"}, {"align": "Align two clouds"}) == (
        'Tolerance is off in a --b.las. Give "CRS of the clouds" or "Output folder", or use "Align two clouds".'
    )


def test_no_text_of_the_core_keeps_a_flag():
    core = Path(scanweld.__file__).parent
    sources = [path for path in core.rglob("*.py") if not {"cli", "settings"} & set(path.relative_to(core).parts)]
    nodes = [node for path in sources for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))]
    texts = [node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)]
    flagged = [text for text in texts if re.search(r"(^|[ (`])--[a-z]", text)]
    assert len(flagged) > 30
    assert [text for text in flagged if re.search("--[a-z]", in_words_of_dialog(text, {}, {}))] == []
