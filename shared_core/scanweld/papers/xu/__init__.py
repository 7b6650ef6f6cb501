"""Xu et al.: height from the ground, then position from poles, segment by segment.

Start with `segments`. The ground filter and the pole extraction serve other methods too, and are in `features`.

Where this departs from the printed text, with the reasons in brackets:

- The gradient is also tested between nearby cells, and heights are counted per 30 m square. (A car's roof is level
  within its cell, and a whole survey has ground at every height.)
- Only segments within `--dmp-pair-distance` of each other, and within 5 m in scanner height, are tried. (Neighbours in
  one pass overlap too, and trying all pairs would be quadratic.)
- The ground gives only height and tilt, and is fitted again after the poles. (Ground points lock onto scan lines, and
  on a slope the height depends on the position.)
- Curvature is the surface variation. (Any pole's mean curvature is far above 0.03 per metre.)
- The poles vote for a first shift, and the fit ends on their axes. (Two passes see opposite sides of a pole, so its
  points meet up to a radius off.)
- The rotation that decides between centroid and SVD comes from a first SVD fit. Passes over 4 minutes apart always get
  SVD. (The paper does not say how the rotation is known beforehand.)
- The smoothing is Takai's least squares, so both passes move. (It is the same linear interpolation, and takes any
  number of passes.)
"""
