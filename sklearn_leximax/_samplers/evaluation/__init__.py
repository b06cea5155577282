"""`EvaluationSampler` and its method.

==============  ====================================================================
``sampler``     the estimator
``allocation``  the marginals that make the groups' standard errors leximax-small
``scores``      reads the caller's scores, and matches them to the chosen rows
``intervals``   each group's estimate and confidence interval, from the rows' scores
==============  ====================================================================
"""
