"""The users' PyMC model.

`building` makes it from a plan, with the steps of `predictions`, and marks it with its `origin`.

`refitting` turns its sample into a fit. It reads the model's `structure` and finds the user's
`alterations`. `reach` refuses those that the fit could not follow, and `belonging` refuses a sample
that cannot show them. `traces` then gives the draws, and computes what a change has outdated.
"""
