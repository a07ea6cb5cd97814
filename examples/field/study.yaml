# The stress all over a steel plate with a hole, from the mesh files that scikit-fem writes.
# Install that first, in the package's clone: pip install '.[fields]' scikit-fem
# Afterwards, for a file that ParaView opens:
#   emulator predict results/models/gp.npz points.csv -o stress.vtu

inputs:
  width: {min: 8, max: 14, unit: mm} # the hole's half-axes
  height: {min: 8, max: 14, unit: mm}
  pull_x: {distribution: normal, mean: 60, sd: 8, unit: MPa}
  pull_y: {min: 0, max: 20, unit: MPa}

outputs:
  stress: {unit: MPa, min: 0}

simulator:
  # EMULATOR_PYTHON is the Python that runs this study.
  command: '"$EMULATOR_PYTHON" solve.py {{ width }} {{ height }} {{ pull_x }} {{ pull_y }}'
  files: [solve.py]
  read:
    stress: {file: plate.vtu, variable: stress} # point data or cell data, by name
  timeout: 1m

design: {runs: 30, test_runs: 10}

derived:
  peak: max(stress)

risk:
  events:
    yielding: max(stress) > 275 # one chance
    fatigue: stress > 120 # a chance at each node

report:
  title: Plate with a hole
