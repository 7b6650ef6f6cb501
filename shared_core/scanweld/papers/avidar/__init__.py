"""Avidar, Malah and Barzohar: terrestrial against airborne scans by edge maps. Start with `edge_maps`."""
