// Reading and writing numbers, and the values that an input's controls stop at.

// A slider has about this many steps.
const SLIDER_STEPS = 100;

// A number with a point or a comma for decimals, or else NaN. "1,500" could mean either, so is NaN.
function parsed(text) {
  const plain = text.trim().replaceAll("−", "-");
  const isNumber = /^[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?$/i.test(plain);
  const isAmbiguous = /^[-+]?[1-9]\d{0,2},\d{3}$/.test(plain);
  const value = isNumber && !isAmbiguous ? Number(plain.replace(",", ".")) : NaN;
  return Number.isFinite(value) ? value : NaN;
}

// A number in the fewest characters that give it back exactly.
function exactly(value) {
  const size = Math.abs(value);
  const isExtreme = size >= 1e7 || (size > 0 && size < 1e-4);
  return isExtreme ? value.toExponential().replace("e+", "e") : String(value);
}

const toDigits = (value, digits) => Number(value.toPrecision(digits));

// A number with the digits that tell apart values `resolution` apart: from `fewest` to twelve.
function written(value, resolution, fewest = 3) {
  if (!Number.isFinite(value)) return "undefined";
  const decade = x => Math.floor(Math.log10(Math.abs(x)));
  const digits = resolution > 0 ? decade(value) - decade(resolution) + 1 : 6;
  return exactly(toDigits(value, Math.min(Math.max(digits, fewest), 12)));
}

// The largest of 1, 2 and 5 times a power of ten that is at most `most`.
function roundStep(most) {
  const decade = 10 ** Math.floor(Math.log10(most));
  return decade * ([5, 2].find(multiple => multiple * decade <= most) ?? 1);
}

// The multiples of `step` from `low` to `high`.
function multiples(low, high, step) {
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  if (!(count >= 0 && count <= 1000)) return [];
  return Array.from({length: count}, (_, n) => toDigits((first + n) * step, 14));
}

// An axis is {low, high, log}. These go between a value on it and its share of the way along.
function valueAt({low, high, log}, share) {
  return log ? low * (high / low) ** share : low + share * (high - low);
}

function shareOf({low, high, log}, value) {
  return log ? Math.log(value / low) / Math.log(high / low) : (value - low) / (high - low);
}

// The rising round values, within a numeric input's range, that its slider and arrow keys stop at.
function stopsOf(input) {
  const {low, high} = input;
  if (input.choices.length) return input.choices;
  if (low === high) return [low];
  let stops;
  if (input.log && high > 5 * low) {
    const shares = multiples(0, 1, 1 / SLIDER_STEPS);
    stops = shares.map(share => toDigits(valueAt(input, share), 3));
  } else {
    stops = multiples(low, high, roundStep(1.5 * (high - low) / SLIDER_STEPS));
  }
  // An end is a stop if it is a number that someone wrote.
  stops.push(...[low, high].filter(end => toDigits(end, 6) === end));
  if (input.whole) stops = stops.map(Math.round);
  stops = [...new Set(stops)].filter(x => low <= x && x <= high).sort((a, b) => a - b);
  return stops.length > 1 ? stops : [low, high];
}
