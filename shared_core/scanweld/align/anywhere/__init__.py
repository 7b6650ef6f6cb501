"""Finding a scan's place with no starting guess. Start with `locate` for a pair, and `groups` for many scans."""
