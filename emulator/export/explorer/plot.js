// A panel: a curve with its band, or a bar for each level.
//
// It is drawn from rows {x, mean, lower, upper, isGuess}, in rising order of x.

// In the units of a panel's viewBox: the width of a character, and the room above and below.
const CHARACTER = 6.6, TOP = 6, BOTTOM = 20;

// Round values along an axis {low, high, log}, each as [value, text]. There are about `count`.
function ticksOf(axis, count) {
  const {low, high} = axis;
  if (axis.log && high > 10 * low) {
    const decades = Math.log10(high / low);
    const powers = multiples(Math.log10(low), Math.log10(high), Math.ceil(decades / count));
    const factors = decades < count / 1.5 ? [0.3, 1, 3] : [1];
    const values = new Set(powers.flatMap(power => factors.map(m => toDigits(m * 10 ** power, 1))));
    return [...values].filter(x => low <= x && x <= high).map(x => [x, exactly(x)]);
  }
  return multiples(low, high, roundStep(1.4 * (high - low) / count)).map(x => [x, exactly(x)]);
}

// The vertical axis that holds some rows' bands. Its ends are round, so that it seldom moves.
function axisAround(rows) {
  const ends = rows.flatMap(row => [row.lower, row.mean, row.upper]).filter(Number.isFinite);
  if (!ends.length) return {low: 0, high: 1};
  const low = ends.reduce((a, b) => Math.min(a, b));
  const high = ends.reduce((a, b) => Math.max(a, b));
  const isFlat = high - low <= 1e-12 * Math.abs(high);
  const span = isFlat ? Math.abs(high) || 1 : high - low;
  const step = roundStep(span / 4);
  const room = span / (isFlat ? 2 : 50);
  return {low: Math.floor((low - room) / step) * step, high: Math.ceil((high + room) / step) * step};
}

// The unbroken stretches of rows whose values are all defined.
function definedStretches(rows) {
  const stretches = [[]];
  for (const row of rows) {
    if ([row.mean, row.lower, row.upper].every(Number.isFinite)) stretches.at(-1).push(row);
    else stretches.push([]);
  }
  return stretches.filter(stretch => stretch.length);
}

// Draw a panel in `parent`. `levels`, if any, are the names of the rows. `here` is [x, y] or absent.
function drawPanel(parent, {title, rows, xAxis, yAxis, levels = [], here, size = [240, 140]}) {
  const figure = add(parent, "figure");
  const svg = add(figure, "svg", {viewBox: `0 0 ${size.join(" ")}`, role: "img", "aria-label": title});
  const yTicks = ticksOf(yAxis, 4);
  const left = 8 + CHARACTER * Math.max(4, ...yTicks.map(([, text]) => text.length));
  const width = size[0] - left - 4;
  const height = size[1] - TOP - BOTTOM;
  const across = x => width * shareOf(xAxis, x);
  // The inner svg clips what leaves the frame. The bounds only keep coordinates within reason.
  const up = y => height * (1 - Math.min(Math.max(shareOf(yAxis, y), -1e3), 1e3));
  const area = add(svg, "svg", {x: left, y: TOP, width, height});

  rows.forEach((row, j) => {
    if (!row.isGuess) return;
    const from = j ? (across(rows[j - 1].x) + across(row.x)) / 2 : 0;
    const to = j < rows.length - 1 ? (across(row.x) + across(rows[j + 1].x)) / 2 : width;
    add(area, "rect", {class: "guessing", x: from, width: to - from, height});
  });
  const path = (stretch, part) => stretch.map(row => `${across(row.x)},${up(row[part])}`).join(" ");
  for (const stretch of definedStretches(rows)) {
    if (!levels.length) {
      const outline = `${path(stretch, "upper")} ${path([...stretch].reverse(), "lower")}`;
      add(area, "polygon", {class: "band", points: outline});
      add(area, "polyline", {class: "curve", points: path(stretch, "mean")});
      continue;
    }
    for (const row of stretch) {
      const x = across(row.x);
      add(area, "line", {class: "bar", x1: x, x2: x, y1: up(row.lower), y2: up(row.upper)});
      add(area, "circle", {class: "level", cx: x, cy: up(row.mean), r: 2.5});
    }
  }
  add(svg, "rect", {class: "frame", x: left, y: TOP, width, height});
  if (here?.every(Number.isFinite)) {
    add(svg, "circle", {class: "here", cx: left + across(here[0]), cy: TOP + up(here[1]), r: 4});
  }

  for (const [y, text] of yTicks) {
    add(svg, "text", {x: left - 4, y: TOP + up(y) + 4, "text-anchor": "end"}, text);
  }
  // Levels whose names do not fit are numbered, and named in full in the caption.
  const isNumbered = levels.some(level => (level.length + 1) * CHARACTER > width / levels.length);
  const levelTicks = levels.map((level, j) => [j, isNumbered ? String(j + 1) : level]);
  let firstFree = 0;
  for (const [x, text] of levels.length ? levelTicks : ticksOf(xAxis, width / 55)) {
    const half = CHARACTER * text.length / 2;
    const centre = left + across(x);
    if (centre - half < firstFree || centre + half > size[0]) continue;
    add(svg, "text", {x: centre, y: size[1] - 6, "text-anchor": "middle"}, text);
    firstFree = centre + half + CHARACTER;
  }
  const key = levels.map((level, j) => `${j + 1}\u00a0${level}`).join(", ");
  add(figure, "figcaption", {}, isNumbered ? `${title}: ${key}` : title);
}
