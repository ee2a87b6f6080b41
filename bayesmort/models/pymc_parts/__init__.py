"""Parts that are written as one function of ordinary PyMC.

============================== ===================================================================
`decorators`                   Make a part of a function, with its keyword arguments as keys
`baseline`, `delay`            The two parts
`baseline_data`, `delay_data`  What their functions are given, as `supplied` data
`function`                     Calling the function, and pointing to its lines
`graph`                        Its model for one series: a block to sample, and steps to predict
`evaluation`                   Computing one variable from those before it
`mistakes`                     Errors in a function, found before anything is compiled
`suppressed`                   The likelihood of counts that are known only by their bounds
`compile_key`                  Whether two series can share a compiled model
============================== ===================================================================
"""

from bayesmort.models.pymc_parts.baseline_data import BaselineData
from bayesmort.models.pymc_parts.decorators import pymc_baseline, pymc_delay
from bayesmort.models.pymc_parts.delay_data import DelayData

__all__ = ["BaselineData", "DelayData", "pymc_baseline", "pymc_delay"]
