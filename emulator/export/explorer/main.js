// The page: it holds the state, and draws everything from it whenever it is replaced.
//
// Drawing is done at once, within the event, so no frame has inputs and outputs that disagree.

// Browsers limit how often the address may change. Safari's limit is the tightest.
const ADDRESS_INTERVAL_MS = 350;

let state = null;
let addressTimer = null;
// The outputs whose tables of values the user has unfolded.
const opened = new Set();

function show(next) {
  state = next;
  for (const table of document.querySelectorAll("details")) {
    if (table.open) opened.add(table.dataset.output);
    else opened.delete(table.dataset.output);
  }
  // The page keeps its height while there are no outputs, so that it does not scroll.
  byId("outputs").style.minHeight = `${byId("outputs").offsetHeight}px`;
  // First, so that whatever happens next, the last point's outputs are gone.
  byId("outputs").replaceChildren();
  byId("summary").replaceChildren();

  const readings = model.inputs.map((input, k) => readEntry(input, state.entries[k]));
  controls.forEach((showEntry, k) => showEntry(state.entries[k], readings[k]));
  if (pageMenu) pageMenu.selectedIndex = state.page;
  const errors = readings.flatMap(({error}, k) => error ? [`${model.inputs[k].name} ${error}`] : []);
  const problem = errors.length ? `No outputs: ${errors.join(" ")}` : "";
  byId("problem").textContent = problem;
  if (problem) {
    add(byId("summary"), "p", {class: "message"}, problem);
    return;
  }
  drawOutputs(outputsOn(state.page), readings.map(({value}) => value), opened);
  byId("outputs").style.minHeight = "";
}

// Keep the state in the address: now, or if it has only just changed, once the interval is over.
function recordState() {
  if (addressTimer !== null || location.hash === fragmentOf(state)) return;
  history.replaceState(null, "", fragmentOf(state));
  addressTimer = setTimeout(() => {
    addressTimer = null;
    recordState();
  }, ADDRESS_INTERVAL_MS);
}

function change(part) {
  show({...state, ...part});
  recordState();
}

function addPageMenu() {
  const menu = add(add(byId("choice"), "p"), "select", {"aria-label": "Outputs to show", autocomplete: "off"});
  for (let page = 0; page < PAGES; page++) {
    add(menu, "option", {}, outputsOn(page).map(output => output.name).join(", "));
  }
  menu.addEventListener("change", () => change({page: menu.selectedIndex}));
  return menu;
}

const form = byId("inputs");
form.addEventListener("submit", event => event.preventDefault());
const buttons = add(form, "div", {class: "starts"});
for (const {title, x} of model.starts) {
  add(buttons, "button", {type: "button"}, title).addEventListener("click", () => change({entries: entriesAt(x)}));
}
const controls = model.inputs.map((input, k) =>
  addControl(form, input, text => change({entries: state.entries.map((entry, j) => j === k ? text : entry)})));
const pageMenu = PAGES > 1 ? addPageMenu() : null;

show(stateIn(location.hash));
addEventListener("hashchange", () => show(stateIn(location.hash)));
// A browser may refill the controls of a page that it returns to, with no event for them.
addEventListener("pageshow", () => show(state));
// Leaving by a link must not lose a change that was waiting for the interval.
addEventListener("beforeunload", () => history.replaceState(null, "", fragmentOf(state)));
