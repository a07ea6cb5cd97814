// The inputs' boxes, sliders and menus.
//
// A control keeps nothing of its own. It reports what the user did to `enter(text)`, and is told
// what to show through the function that it returns, which takes the entry and its `readEntry`.

// A touch is a drag of the slider once it has gone this many pixels sideways.
const DRAG_PIXELS = 8;
const STOPS_BY_KEY = {ArrowUp: 1, ArrowDown: -1, PageUp: 10, PageDown: -10};

function addControl(form, input, enter) {
  const control = add(form, "div", {class: "control"});
  const label = add(control, "label");
  add(label, "span", {}, titled(input));
  const field = input.levels.length ? addMenu(label, input, enter) : addBox(label, input, enter);
  const showSlider = !input.levels.length && addSlider(control, input, enter);
  const message = add(control, "p", {class: "message"});
  return (text, {value, error}) => {
    // Writing the same text again would move the caret.
    if (field.value !== text) field.value = text;
    field.setAttribute("aria-invalid", Boolean(error));
    message.textContent = error ? `${input.name} ${error}` : "";
    if (showSlider && !error) showSlider(value, text);
  };
}

function addMenu(label, input, enter) {
  const menu = add(label, "select", {autocomplete: "off"});
  for (const level of input.levels) add(menu, "option", {value: level}, level);
  menu.addEventListener("change", () => enter(menu.value));
  return menu;
}

function addBox(label, input, enter) {
  // A phone's decimal keypad has no minus sign.
  const inputmode = input.low >= 0 ? "decimal" : "text";
  const box = add(label, "input", {type: "text", inputmode, autocomplete: "off", spellcheck: false});
  const stops = stopsOf(input);
  box.addEventListener("input", () => enter(box.value));
  box.addEventListener("keydown", event => {
    const steps = STOPS_BY_KEY[event.key];
    if (!steps) return;
    event.preventDefault();
    const value = parsed(box.value);
    const ahead = steps > 0 ? stops.filter(x => !(x <= value)) : stops.filter(x => !(x >= value)).reverse();
    if (ahead.length) enter(exactly(ahead[Math.min(Math.abs(steps), ahead.length) - 1]));
  });
  return box;
}

// The slider counts stops, so that one key press is one step. An input with one value has none.
function addSlider(control, input, enter) {
  const stops = stopsOf(input);
  const last = stops.length - 1;
  if (!last) return null;
  const track = add(control, "div", {class: "track"});
  const slider = add(track, "input", {type: "range", max: last, autocomplete: "off", "aria-label": input.name});
  slider.addEventListener("input", () => enter(exactly(stops[slider.value])));
  followTouches(track, share => enter(exactly(stops[Math.round(share * last)])));
  return (value, text) => {
    const distances = stops.map(stop => Math.abs(stop - value));
    slider.value = value > stops[last] ? last : distances.indexOf(Math.min(...distances));
    slider.setAttribute("aria-valuetext", text);
  };
}

// On a touch screen the track takes the slider's touches. A tap or a sideways drag calls `moveTo`
// with the share of the way along. The browser cancels a touch that becomes a scroll.
function followTouches(track, moveTo) {
  let down = null;
  let isDragging = false;
  const follow = event => {
    const {left, width} = track.getBoundingClientRect();
    moveTo(Math.min(Math.max((event.clientX - left) / width, 0), 1));
  };
  track.addEventListener("pointerdown", event => {
    if (event.target !== track) return;
    down = event;
    isDragging = false;
    track.setPointerCapture(event.pointerId);
  });
  track.addEventListener("pointermove", event => {
    if (!down) return;
    const sideways = Math.abs(event.clientX - down.clientX);
    isDragging ||= sideways > Math.max(DRAG_PIXELS, Math.abs(event.clientY - down.clientY));
    if (isDragging) follow(event);
  });
  track.addEventListener("pointerup", event => {
    if (down && (isDragging || Math.abs(event.clientY - down.clientY) < DRAG_PIXELS)) follow(event);
    down = null;
  });
  track.addEventListener("pointercancel", () => { down = null; });
}
