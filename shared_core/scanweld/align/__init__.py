"""Rigid alignment. Start with `pair`, which checks every method's answer; `network` joins many pairs."""
