"""Whether a result can be used. Start with `grade`; `assessment` grades a survey, and `rigid` scans."""
