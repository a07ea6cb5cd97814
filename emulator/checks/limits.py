"""Limits on what is accepted, set well above real use. docs/limits.md lists them."""

STUDY_BYTES = 1_000_000
STUDY_DEPTH = 20
STUDY_NODES = 200_000
RUNS = 10_000_000
INPUTS = 1_000
LEVELS = 200
FIDELITIES = 10
OUTPUTS = 100_000
DESIGN_VALUES = 200_000_000
ROUNDS = 1_000
BATCH_RUNS = 1_000
OBSERVED_SETTINGS = 1_000
EXPRESSION_CHARACTERS = 2_000
EXPRESSION_DEPTH = 50
# Of one file that outputs are read from. A run may write others of any size.
READ_BYTES = 256_000_000
# Of what one run prints, past which it is stopped.
PRINTED_BYTES = 2_000_000_000

FEWEST_RUNS = 3
# Up to this many outputs get a model each. More are reduced to principal components.
FEW_OUTPUTS = 16
CONDITIONS = 100
OBJECTIVES = 6
