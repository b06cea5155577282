"""`EvaluationSampler` and its method.

==============  ====================================================================
``sampler``     the estimator
``allocation``  the marginals that make the groups' standard errors leximax-small
``intervals``   each group's estimate and confidence interval, from the rows' scores
==============  ====================================================================
"""
