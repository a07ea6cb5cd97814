// Drawing a field: its mean and its uncertainty as maps, from the scores of its principal components.

const typed = (Type, text) => new Type(Uint8Array.from(atob(text), c => c.charCodeAt(0)).buffer);

// Each field's arrays, by its `map`, which are unpacked when it is first drawn.
const unpackedMaps = new Map();

function arraysOf(map) {
  if (!unpackedMaps.has(map)) {
    unpackedMaps.set(map, {
      centre: typed(Float64Array, map.centre),
      basis: typed(Float32Array, map.basis),
      remainder: typed(Float32Array, map.remainder),
      index: typed(Int32Array, map.index),
      weights: typed(Float32Array, map.weights),
      shade: map.shade && typed(Float32Array, map.shade),
      colours: map.colours.map(text => typed(Uint8Array, text)),
    });
  }
  return unpackedMaps.get(map);
}

// The mean and the ends of the 95% interval in each cell that can be seen. A masked cell has NaN.
function fieldAt(map, prediction) {
  const {centre, basis, remainder} = arraysOf(map);
  const cells = centre.length;
  const latent = Float64Array.from(centre);
  const variance = Float64Array.from(remainder, sd => sd * sd);
  for (let k = 0; k * cells < basis.length; k++) {
    const score = prediction.scores[map.firstScore + k] * map.scale;
    const sd = prediction.scoreSds[map.firstScore + k];
    for (let cell = 0; cell < cells; cell++) {
      const loading = basis[k * cells + cell];
      latent[cell] += score * loading;
      variance[cell] += (sd * loading) ** 2;
    }
  }
  const cut = value => Math.min(Math.max(value, map.limits[0] ?? -Infinity), map.limits[1] ?? Infinity);
  const at = sds => latent.map((value, cell) => cut(value + sds * map.scale * Math.sqrt(variance[cell])));
  return {mean: at(0), lower: at(-map.halfWidth), upper: at(map.halfWidth)};
}

// One pixel of the picture of some cells' values. Pixels count from the bottom left, row by row.
function pixelOf(map, values, pixel) {
  const {index, weights} = arraysOf(map);
  let value = 0;
  for (let k = pixel * map.corners; k < (pixel + 1) * map.corners; k++) value += weights[k] * values[index[k]];
  return value;
}

function rangeOf(values) {
  let low = Infinity, high = -Infinity;
  for (const value of values) {
    if (value < low) low = value;
    if (value > high) high = value;
  }
  return [low, high];
}

// A figure with a map of some cells' values, and the key to its colours from `low` to `high`.
function paint(parent, map, values, {title, palette, low, high, describe}) {
  const {shade, colours} = arraysOf(map);
  const figure = add(parent, "figure", {class: "map"});
  const canvas = add(figure, "canvas", {width: map.columns, height: map.rows, role: "img", "aria-label": title});
  canvas.style.aspectRatio = 1 / map.proportion;
  const image = new ImageData(map.columns, map.rows);
  for (let pixel = 0; pixel < map.rows * map.columns; pixel++) {
    const value = pixelOf(map, values, pixel);
    if (Number.isNaN(value)) continue;
    const colour = 4 * Math.round(255 * Math.min(Math.max((value - low) / (high - low || 1), 0), 1));
    const place = 4 * ((map.rows - 1 - Math.floor(pixel / map.columns)) * map.columns + pixel % map.columns);
    for (let k = 0; k < 3; k++) image.data[place + k] = colours[palette][colour + k] * (shade ? shade[pixel] : 1);
    image.data[place + 3] = 255;
  }
  canvas.getContext("2d").putImageData(image, 0, 0);
  const key = add(figure, "div", {class: "key"});
  add(key, "span", {}, written(low, (high - low) / 100));
  const bar = add(key, "canvas", {width: 256, height: 1});
  bar.getContext("2d").putImageData(new ImageData(Uint8ClampedArray.from(colours[palette]), 256, 1), 0, 0);
  add(key, "span", {}, written(high, (high - low) / 100));
  const caption = add(figure, "figcaption", {}, title);
  canvas.addEventListener("pointermove", ({offsetX, offsetY}) => {
    const across = Math.min(Math.max(offsetX / canvas.clientWidth, 0), 0.999);
    const up = Math.min(Math.max(1 - offsetY / canvas.clientHeight, 0), 0.999);
    caption.textContent = describe(across, up) || title;
  });
  canvas.addEventListener("pointerleave", () => { caption.textContent = title; });
}

function drawField(section, output, scene) {
  const {map} = output;
  const [left, right, bottom, top] = map.extent;
  const field = fieldAt(map, scene.prediction);
  const reach = field.upper.map((upper, cell) => (upper - field.lower[cell]) / 2);
  const [lowest, highest] = rangeOf(field.mean);
  const widest = rangeOf(reach)[1];
  const heading = addReading(section, output, scene);
  heading.append(`${titled(output)}: `);
  const where = map.note && `, ${map.note}`;
  add(heading, "span", {class: "interval"}, `${written(lowest, widest / 6)} to ${written(highest, widest / 6)}${where}`);
  // The scale holds every run, so that a change of size shows.
  const low = Math.min(map.range[0], lowest), high = Math.max(map.range[1], highest);
  const readingAt = pixel => [field.mean, field.lower, field.upper].map(values => pixelOf(map, values, pixel));
  const panels = add(section, "div", {class: map.rows > 1 ? "maps" : "panels wide"});
  if (map.rows === 1) {
    const rows = Array.from({length: map.columns}, (_, pixel) => {
      const [mean, lower, upper] = readingAt(pixel);
      return {x: left + (pixel + 0.5) * (right - left) / map.columns, mean, lower, upper, isGuess: false};
    }).filter(row => !Number.isNaN(row.mean));
    const yAxis = axisAround([...rows, ...[low, high].map(value => ({mean: value, lower: value, upper: value}))]);
    drawPanel(panels, {title: map.labels[0], rows, xAxis: {low: left, high: right}, yAxis, size: [420, 200]});
    return;
  }
  const describe = (across, up) => {
    const reading = readingAt(Math.floor(up * map.rows) * map.columns + Math.floor(across * map.columns));
    if (Number.isNaN(reading[0])) return "";
    const [mean, lower, upper] = reading.map(value => written(value, (reading[2] - reading[1]) / 12));
    const along = (start, end, share) => written(start + share * (end - start), (end - start) / 100);
    const place = map.shade ? "" : ` at ${along(left, right, across)}, ${along(bottom, top, up)}`;
    return `${mean} (${lower} to ${upper})${place}`;
  };
  const axes = map.shade ? "" : `, over ${map.labels[0]} and ${map.labels[1]}`;
  paint(panels, map, field.mean, {title: `Predicted${axes}`, palette: 0, low, high, describe});
  paint(panels, map, reach, {title: "Give or take, in 95% of runs", palette: 1, low: 0, high: widest, describe});
}
