"""Jobs that show a survey, and let the user pick in it. Start with `section`, then `viewer`."""
