"""Xu et al.: height from the ground, then position from poles, segment by segment.

Start with `segments`. The ground filter and the pole extraction serve other methods too, and are in `features`.
"""
