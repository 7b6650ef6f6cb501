"""Takai et al., "Accurate registration of MMS point clouds of urban areas using trajectory".

Start with `dmp`, which is step 1. `differences` is step 2, by `ccicp`, and `least_squares` is step 3.

Where this departs from the printed text, with the reasons in brackets:

- Speed and heading are taken every 2 m of travel, or more for noisy positions. Turns count to both sides. (A standing
  vehicle's jitter must make no DMP and no crossing.)
- Each drive gets a DMP at its start and end. Lines must meet at 20 to 40 degrees to cross. (The ends would be
  extrapolated. Passes in one lane weave across each other all the way.)
- A corner is every further 75 degrees of turning. (Wide loops and U-turns are then paired too.)
- A DMP is paired with the passes just before and after it, as well as the nearest. (The nearest pass is in the same
  lane, which leaves the lanes untied.)
- A window ends at a stop of over 15 s, and has at most 2 million points. (The drift during a stop would bend it.)
- Where one pass runs above the other, the heights between them are left out. (A deck's top would be matched to its
  underside.)
- At least 20,000 points are sampled, and the PCA radius doubles for sparse clouds. (Table 5 is for windows of five
  million points.)
- Distant pairs weigh less. `--no-ccicp-robust` turns that off. (Cars that came or went pull an unweighted fit.)
- The loop ends when the pairs move under 0.3 mm. A failed window is tried again with four times the search radius. (The
  paper's error thresholds lie below any scanner's noise.)
- Equation 4 has the other sign of b, and turns are about the window's centre. (As printed it diverges, and at map
  coordinates it loses precision.)
- Both passes move, and the constraints are weighted: a tie by its own covariance, equation 8 by 30 mm and 0.01° per
  root second, equation 7 by 1 m and 0.2° per minute. (Equation 9 holds one pass still. Equal weights would leave part
  of each difference.)
"""
