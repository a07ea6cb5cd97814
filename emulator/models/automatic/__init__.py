"""The automatic GP: an ensemble of GPs with different kernels, fitted without the outliers.

`outlier_rejection.fit_rejecting_outliers` is the entry point. In order, it:

1. finds outlier candidates and sets them aside (`outlier_candidates`);
2. selects log transforms of the output and the inputs by pilot fits (`pilot_fit`, `log_inputs`);
3. treats an output that rests on a floor or a ceiling as censored (`censoring`);
4. fits the members, weights them by cross-validation and calibrates the intervals (`fit`);
5. re-admits the candidates that the ensemble does not contradict, and fits again.

The fitted model is `ensemble.Ensemble`.
"""
