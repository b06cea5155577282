"""`GuidedSampler`: the rows that train a model which works for every group.

The caller's model, the *guide*, is used in two roles. Trained on all candidates and
corrected toward its worst groups, it is the *reference model*, which shows what can be
learnt. Trained on the rows chosen so far, it is the *subset model*. The subset grows by
the rows that move the subset model toward the reference model.

=============  =====================================================================
``sampler``    the estimator, which runs the steps below on the pool's candidates
``tasks``      what differs between classes, quantities and multi-label targets
``guide``      trains the caller's model, or a built-in one, on some of the rows
``reference``  the reference model, and which rows it predicts correctly
``rounds``     grows the subset, a batch at a time
``groups``     estimates each group's utility from the utilities of its rows
=============  =====================================================================
"""
