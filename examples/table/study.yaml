# Runs that exist already. These are of a cantilever's deflection, from beam theory.
# Replace runs.csv with your own: commas, semicolons, tabs, spaces and xlsx are all read.

data:
  train: runs.csv
  # test: test.csv    # with none, scores come from cross-validation

outputs: [deflection_mm]

# Left out, the inputs are all the other columns, and text columns are categorical.
# inputs: [length_m, width_mm, depth_mm, load_n, material]

sensitivity: true

report:
  title: Cantilever runs
