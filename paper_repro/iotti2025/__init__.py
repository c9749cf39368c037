"""Iotti, Davini, von Hardenberg and Zappa (2025): RainScaleGAN.

Only the captions of Figures 1–5 were at hand. Figures 6–16 and Table 1 cover the analyses that
the paper reports, in an order and layout that are ours. Those numbered C and E are not in the
paper: the claims, and the extension to the conserving model.
"""

LEFT_OUT = "The layout of all but Figures 1–5, which was not at hand"
