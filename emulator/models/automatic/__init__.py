"""The automatic GP: an ensemble of GPs with different kernels, fitted without the outliers.

`outlier_rejection.fit_rejecting_outliers` is the entry point. In order, it:

1. finds outlier candidates (`outliers`), and rejects those that a cheap fit contradicts;
2. selects log transforms of the output and the inputs by pilot fits (`pilot_fit`, `log_inputs`);
3. treats an output that rests on a floor or a ceiling as censored (`censoring`);
4. fits the members (`members`), and weights them by cross-validation (`cross_validation`);
5. prunes them (`pruning`), and calibrates the intervals (`fit`).

`regressors.settings.FitSettings` switches these stages off one by one.

The fitted model is `ensemble.Ensemble`.
"""
