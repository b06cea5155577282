"""Choosing the rows that teach a model to serve every group: `GuidedSampler`'s steps.

==============  ====================================================================
``lesson``      brings into memory as many rows of the pool as are worth reading
``tasks``       what a model's response is worth, for classes and for quantities
``guide``       fits the caller's model, or the default one, on some of those rows
``teacher``     learns from all of them which rows a fair model gets right
``rounds``      adds such rows where a student, trained on the subset, still errs
``scores``      measures the student on the rows outside the subset
==============  ====================================================================
"""
