"""The verdict on a result."""

from __future__ import annotations

from dataclasses import dataclass

BOUND_95 = 1.96  # standard deviations
GRADES = {"good": "Within tolerance", "check": "Check before use", "failed": "Failed"}


@dataclass(frozen=True)
class Verdict:
    """Whether a result can be used.

    Attributes:
        grade: "good" if all evidence is within the tolerance, "check" if anything is doubtful or unproven, and
            "failed" if the result must not be used.
        headline: The finding in a few sentences.
        reasons: What keeps the grade from "good".
        scope: What the verdict does not cover.
        advice: What to do next.
        title: The result in a few words. By default, those of the grade.
    """

    grade: str
    headline: str
    reasons: tuple[str, ...] = ()
    scope: str = ""
    advice: str = ""
    title: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "title", self.title or GRADES[self.grade])

    @property
    def failed(self) -> bool:
        return self.grade == "failed"

    def text(self) -> str:
        """Plain lines for a console or a log."""
        lines = [
            f"{self.title}. {self.headline}",
            *(f"  - {reason}" for reason in self.reasons),
            self.advice,
            self.scope,
        ]
        return "\n".join(filter(None, lines))
