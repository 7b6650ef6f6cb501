"""Getting a form answered, with or without Qt."""

from pathlib import Path

from scanweld import Cancelled, InputError
from scanweld_cloudcompare import console
from scanweld_cloudcompare.binding import find_binding, suitable_bindings
from scanweld_cloudcompare.forms import Answers, Form, PathField


def ask(form: Form) -> Answers:
    """Show the form as a dialog or, where CloudCompare's Python has no Qt binding, answer it with the defaults."""
    if find_binding() is None:
        wanted = suitable_bindings()[0]
        console.say(f"{form.title}: running on defaults. For dialogs, install {wanted} in CloudCompare's Python.")
        paths = {asked.name: [path for path in asked.default if path] for asked in form.paths}
        for asked in form.paths:
            if asked.needed and not paths[asked.name]:
                raise InputError(f"{asked.needed} That takes a dialog: install {wanted} in CloudCompare's Python.")
        return Answers(paths=paths)
    from scanweld_cloudcompare.dialog import show

    if (answers := show(form)) is None:
        raise Cancelled(f"{form.title}: cancelled.")
    return answers


def offer_next_time(asked: PathField, path: Path) -> None:
    """Fill in a field of a later dialog."""
    if find_binding() is not None:
        from scanweld_cloudcompare.editors import remember_paths

        remember_paths(asked, [path])
