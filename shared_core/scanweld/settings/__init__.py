"""Every setting, declared once for all front ends. Start with `declaration`. Nothing here imports numpy."""
