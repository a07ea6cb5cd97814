// The page's one state, and what it means. Nothing here touches the document.
//
// A state is {entries, page}: the text in each input's box or menu, and which outputs are shown.
// It is never changed, only replaced.

// This many outputs are shown at once.
const OUTPUTS_PER_PAGE = 6;
const PAGES = Math.ceil(model.outputs.length / OUTPUTS_PER_PAGE);
// The page's key in the address. No input's name is empty.
const PAGE_KEY = "";

const outputsOn = page => model.outputs.slice(page * OUTPUTS_PER_PAGE, (page + 1) * OUTPUTS_PER_PAGE);

// The entries for a point, which has each level as its index.
const entriesAt = x => model.inputs.map((input, k) => input.levels[x[k]] ?? exactly(x[k]));

// What an input's entry stands for: {value}, or {error} with the end of a sentence on the input.
function readEntry(input, text) {
  if (input.levels.length) {
    const value = input.levels.indexOf(text);
    return value < 0 ? {error: `has no level “${text}”. Choose one.`} : {value};
  }
  const value = parsed(text);
  if (Number.isNaN(value)) return {error: "needs a number, such as 1500 or 1.5e3."};
  if (input.log && value <= 0) return {error: "must be above 0, as it is on a log scale."};
  if (input.whole && !Number.isInteger(value)) return {error: "needs a whole number."};
  return {value};
}

// The state as the part of an address after "#", so that reloads, history and links keep it.
function fragmentOf({entries, page}) {
  const pairs = model.inputs.map((input, k) => [input.name, entries[k]]);
  if (page) pairs.push([PAGE_KEY, page]);
  return `#${new URLSearchParams(pairs)}`;
}

// The state in a fragment. An input that it leaves out is at the first starting point.
function stateIn(fragment) {
  const given = new URLSearchParams(fragment.slice(1));
  const start = entriesAt(model.starts[0].x);
  const page = Number(given.get(PAGE_KEY));
  return {
    entries: model.inputs.map((input, k) => given.get(input.name) ?? start[k]),
    page: Number.isInteger(page) && page > 0 && page < PAGES ? page : 0,
  };
}
