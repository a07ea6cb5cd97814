# Finding a ball's drag from timed drops. drops.csv is synthetic: the model at drag 0.05 and
# delay 0.15, plus noise of sd 0.03.

inputs:
  height: {min: 2, max: 40} # metres: a control, given with each measurement
  drag: {min: 0.005, max: 0.2, scale: log} # unknown: its range is its prior
  delay: {min: 0, max: 0.4} # unknown

outputs: [seconds]

simulator:
  python: model.py:simulate
  runs_per_job: 30

design: {runs: 40, test_runs: 20}

calibration:
  observations: drops.csv
  parameters: [drag, delay]
  noise: auto # or the measurements' sd, if you know it
  discrepancy: false # true allows for a smooth difference between the model and reality

report:
  title: A falling ball
