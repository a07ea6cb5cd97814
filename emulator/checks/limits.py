"""Limits on what is accepted, set well above real use. docs/limits.md lists them."""

# The size of a study file.
STUDY_BYTES = 1_000_000
# The levels of nesting in a study file.
STUDY_DEPTH = 20
# The values in a study file, with its YAML aliases written out.
STUDY_NODES = 200_000

# The runs in a design or a table.
RUNS = 10_000_000
# The inputs of a study or a model.
INPUTS = 1_000
# The levels of one categorical input.
LEVELS = 200
# The `values` of one input, or the steps from its min to its max.
CHOICES = 100_000
# The rows of a table of measured `samples`.
SAMPLES = 200_000
# The fidelity levels of a multi-fidelity study.
FIDELITIES = 10
# The outputs of a study or a model, counting each element of a series.
OUTPUTS = 100_000
# The cells of one run's field.
FIELD_CELLS = 20_000_000
# A field's cells times its runs.
FIELD_VALUES = 2_000_000_000
# A design's runs times its inputs.
DESIGN_VALUES = 200_000_000

# The rounds of a sequential design.
ROUNDS = 1_000
# The runs that one round may propose.
BATCH_RUNS = 1_000
# The distinct settings of the controls in a calibration, whose cost grows with their cube.
OBSERVED_SETTINGS = 1_000
# The cells of a field that a calibration's gridded measurements may fill.
MEASURED_CELLS = 10_000
# The entries in one list of constraints, limits or events.
CONDITIONS = 100
# The objectives of an optimization.
OBJECTIVES = 6

# The length of a formula, a condition or a kernel expression.
EXPRESSION_CHARACTERS = 2_000
# The levels of nesting in such an expression.
EXPRESSION_DEPTH = 50

# The size of a template, or of a file that outputs are read from. Other files may be any size.
READ_BYTES = 256_000_000
# What one run may print, past which it is stopped.
PRINTED_BYTES = 2_000_000_000

# The fewest runs that a model can be fitted to.
FEWEST_RUNS = 3
# Up to this many outputs get a model each. More are reduced to principal components.
FEW_OUTPUTS = 16
