// The reasons for which a prediction is a guess, or a point is of no use, in words.

// A chance of failing is mentioned from the first of these. From the second, it shades a curve.
const NOTABLE_FAILURE = 0.1, LIKELY_FAILURE = 0.5;

const support = model.support && {
  runs: unpacked(model.support.runs),
  failed: model.support.failed,
  low: unpacked(model.support.low),
  high: unpacked(model.support.high),
};

// Whether an encoded point lies in a region of failed runs, as `Support.among_failures` has it.
function amongFailures(u) {
  if (!support) return false;
  if (u.some((x, i) => x < support.low[i] || x > support.high[i])) return true;
  const distances = {failed: [], worked: []};
  support.failed.forEach((hasFailed, run) => {
    const squared = u.reduce((sum, x, i) => sum + (x - support.runs[run * u.length + i]) ** 2, 0);
    distances[hasFailed ? "failed" : "worked"].push(squared);
  });
  const nearestWorked = Math.min(...distances.worked);
  return distances.failed.filter(squared => squared < nearestWorked).length >= 3;
}

// A sentence if an input's value is beyond the design, or else "".
function beyondDesign(input, value) {
  if (input.levels.length) {
    return input.levelsRun.includes(value) ? "" : `No run had ${input.name} = ${input.levels[value]}.`;
  }
  if (input.low <= value && value <= input.high) return "";
  const [side, end] = value < input.low ? ["below", input.low] : ["above", input.high];
  return `${input.name} is ${side} its range, which ends at ${written(end, Math.abs(end - value), 4)}.`;
}

// A sentence for each reason why `emulator predict` would flag the point x as `outside`.
function reasonsOutside(x, prediction) {
  const reasons = model.inputs.map((input, k) => beyondDesign(input, x[k]));
  model.constraints.forEach((text, k) => {
    if (!prediction.holds[k]) reasons.push(`The constraint ${text} is broken.`);
  });
  if (amongFailures(prediction.encoded)) reasons.push("The nearest runs failed.");
  return reasons.filter(Boolean);
}

function isGuess(x, prediction) {
  return prediction.failure[0] >= LIKELY_FAILURE || reasonsOutside(x, prediction).length > 0;
}

// The sentences that go beside every output's value at the point x.
function cautionsAt(x, prediction) {
  const cautions = reasonsOutside(x, prediction);
  const [failure] = prediction.failure;
  if (failure >= NOTABLE_FAILURE) {
    cautions.push(`The chance that a run fails here is ${Math.min(Math.round(100 * failure), 99)}%.`);
  }
  if (isGuess(x, prediction)) cautions.unshift("This is a guess.");
  model.inputs.forEach((input, k) => {
    const isListed = input.choices.some(choice => Math.abs(choice - x[k]) <= 1e-9 * Math.abs(choice));
    if (input.choices.length && !isListed) cautions.push(`${input.name} is not at one of its values.`);
  });
  return cautions;
}

// A sentence for each limit that the predicted values break. With `output`, for those that go beside
// it: the limits that name it, and those on inputs alone.
function brokenLimits(prediction, output) {
  return model.limits
    .filter((_, k) => !prediction.holds[model.constraints.length + k])
    .filter(limit => !output || !limit.outputs.length || limit.outputs.includes(output.name))
    .map(limit => `The limit ${limit.text} is broken.`);
}
