// Drawing the outputs at a point. Each kind of output has a view in `viewOf`.
//
// A view takes the output's `section` and a `scene`, which is the same for all the outputs:
// {x, prediction, cautions, sweeps, opened}.

// A curve has this many steps, and goes this share of its input's range past each end.
const CURVE_STEPS = 36, CURVE_MARGIN = 0.1;

const isSeries = output => output.columns.length > 1;
const viewOf = output => output.map ? drawField : isSeries(output) ? drawSeries : drawScalar;

// One column's mean and the ends of its interval as text, to about a tenth of its sd.
function readingOf(prediction, column) {
  const parts = [prediction.mean, prediction.lower, prediction.upper];
  return parts.map(part => written(part[column], prediction.sd[column] / 3));
}

function rowOf(x, prediction, column, isGuess = false) {
  const {mean, lower, upper} = prediction;
  return {x, mean: mean[column], lower: lower[column], upper: upper[column], isGuess};
}

// The predictions as input k varies about the point x: {input, k, xAxis, steps}.
function sweepOf(x, k) {
  const input = model.inputs[k];
  let xAxis = {low: -0.5, high: input.levels.length - 0.5};
  let values = [...input.levels.keys()];
  if (!input.levels.length) {
    const low = Math.min(valueAt(input, -CURVE_MARGIN), x[k]);
    const high = Math.max(valueAt(input, 1 + CURVE_MARGIN), x[k]);
    xAxis = {low, high, log: input.log};
    values = multiples(0, 1, 1 / CURVE_STEPS).map(share => valueAt(xAxis, share));
    if (input.whole) values = values.map(Math.round).filter(value => !input.log || value > 0);
    values = [...new Set([...values, x[k]])].sort((a, b) => a - b);
  }
  const steps = values.map(value => {
    const moved = x.map((held, j) => j === k ? value : held);
    const prediction = predict(moved);
    return {value, prediction, isGuess: isGuess(moved, prediction)};
  });
  return {input, k, xAxis, steps};
}

// The output's heading, with the cautions and the verdict. They stay in sight above its panels.
function addReading(section, output, {x, prediction, cautions}) {
  const reading = add(section, "div", {class: `reading ${output.verdict?.tone ?? ""}`});
  const heading = add(reading, "h2");
  add(reading, "p", {class: "cautions"}, [...brokenLimits(prediction, output), ...cautions].join(" "));
  const verdict = add(reading, "p", {class: "verdict"});
  if (output.verdict) {
    const question = isGuess(x, prediction) ? "Trust it within the runs?" : "Trust it?";
    add(verdict, "strong", {}, `${question} ${output.verdict.trust}.`);
    verdict.append(` ${output.verdict.reason}`);
  }
  add(section, "p", {class: "quiet"}, output.score);
  return heading;
}

function drawScalar(section, output, scene) {
  const [column] = output.columns;
  const [mean, lower, upper] = readingOf(scene.prediction, column);
  const heading = addReading(section, output, scene);
  heading.append(`${output.name} = `);
  add(heading, "span", {class: "value"}, mean);
  heading.append(` ${output.unit} `);
  // A derived quantity's interval is a normal's, where `predict` takes it from draws.
  add(heading, "span", {class: "interval"}, `(${output.derived ? "about " : ""}${lower} to ${upper})`);

  const curves = scene.sweeps.map(({steps}) =>
    steps.map(step => rowOf(step.value, step.prediction, column, step.isGuess)));
  // Guesses can be wild, so they leave the frame, unless there is nothing else.
  const known = curves.flat().filter(row => !row.isGuess);
  const here = rowOf(0, scene.prediction, column);
  const yAxis = axisAround([here, ...(known.length ? known : curves.flat())]);
  const panels = add(section, "div", {class: "panels"});
  scene.sweeps.forEach(({input, k, xAxis}, j) => {
    const {levels} = input;
    drawPanel(panels, {title: titled(input), rows: curves[j], xAxis, yAxis, levels, here: [scene.x[k], here.mean]});
  });
}

// A series' axis. It is logarithmic if the coordinates rise by a steady factor over two decades.
function axisAlong(coordinates) {
  const low = Math.min(coordinates[0], coordinates.at(-1));
  const high = Math.max(coordinates[0], coordinates.at(-1));
  const axis = {low, high, log: true};
  const isSteady = (x, j) => Math.abs(shareOf(axis, x) - j / (coordinates.length - 1)) < 0.02;
  return {low, high, log: low > 0 && high >= 100 * low && coordinates.every(isSteady)};
}

function drawSeries(section, output, scene) {
  const rowsOf = prediction => output.columns.map((column, j) => rowOf(output.index[j], prediction, column));
  const rows = rowsOf(scene.prediction);
  const coordinate = j => exactly(toDigits(output.index[j], 6));
  const extreme = sign => {
    const j = rows.reduce((best, row, n) => sign * row.mean > sign * rows[best].mean ? n : best, 0);
    return `${readingOf(scene.prediction, output.columns[j])[0]} at ${output.axis} = ${coordinate(j)}`;
  };
  const heading = addReading(section, output, scene);
  heading.append(`${titled(output)}: `);
  add(heading, "span", {class: "interval"}, `highest ${extreme(1)}, lowest ${extreme(-1)}`);

  // The frame holds the series at the starting point too, so that a change of size shows.
  const yAxis = axisAround([...rows, ...rowsOf(predict(model.starts[0].x))]);
  const panels = add(section, "div", {class: "panels wide"});
  drawPanel(panels, {title: output.axis, rows, xAxis: axisAlong(output.index), yAxis, size: [420, 200]});

  const details = add(section, "details", {"data-output": output.name});
  add(details, "summary", {}, "Values");
  const table = add(details, "table");
  const addRow = (tag, cells) => {
    const row = add(table, "tr");
    for (const text of cells) add(row, tag, {}, text);
  };
  const fill = () => {
    if (!details.open || table.rows.length) return;
    addRow("th", [output.axis, titled(output), "95% from", "to"]);
    output.columns.forEach((column, j) => addRow("td", [coordinate(j), ...readingOf(scene.prediction, column)]));
  };
  details.addEventListener("toggle", fill);
  details.open = scene.opened.has(output.name);
  fill();
}

// The values and cautions in a few lines, which a phone keeps in sight below the inputs.
function drawSummary(summary, outputs, {prediction, cautions}) {
  const values = add(summary, "p");
  for (const output of outputs.filter(output => !isSeries(output))) {
    const [mean] = readingOf(prediction, output.columns[0]);
    const item = add(values, "span", {class: output.verdict?.tone ?? ""}, `${output.name} = ${mean} ${output.unit} `);
    if (output.verdict && output.verdict.tone !== "good") add(item, "strong", {}, `(trust it? ${output.verdict.trust})`);
  }
  add(summary, "p", {class: "message"}, [...brokenLimits(prediction), ...cautions].join(" "));
}

// Draw some outputs at the point x. `opened` names those whose tables of values are open.
function drawOutputs(outputs, x, opened) {
  const prediction = predict(x);
  const varies = input => input.levels.length > 1 || input.low < input.high;
  const swept = outputs.every(isSeries) ? [] : [...x.keys()].filter(k => varies(model.inputs[k]));
  const scene = {x, prediction, cautions: cautionsAt(x, prediction), sweeps: swept.map(k => sweepOf(x, k)), opened};
  for (const output of outputs) viewOf(output)(add(byId("outputs"), "section"), output, scene);
  drawSummary(byId("summary"), outputs, scene);
}
