"""A result as a page, a record and GIS layers. Start with `survey_report`."""
