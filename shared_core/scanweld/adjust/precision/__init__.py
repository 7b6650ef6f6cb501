"""How well each knot is determined, and what the matches leave open. Start with `uncertainty`."""
