"""Models of the deaths expected without the crisis, one module or folder for each kind.

`KINDS` in `bayesmort.models.specification` maps each kind to its class. These serve several kinds:

- `reference.py` chooses the periods to learn from, and has the keys that baselines share.
- `seasonal.py` has harmonics, exposures and a quick seasonal regression.
- `suppressed.py` gives stand-ins for suppressed counts, from the curve of `censored_curve.py`.
"""
