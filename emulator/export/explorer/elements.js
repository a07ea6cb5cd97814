// Making elements. Users' text is only ever set as textContent, or as an attribute's value.

// Append an element to `parent`, and return it. Within an svg, it is one of SVG's.
function add(parent, tag, attributes = {}, text = "") {
  const space = tag === "svg" || parent instanceof SVGElement ? "2000/svg" : "1999/xhtml";
  const child = parent.appendChild(document.createElementNS(`http://www.w3.org/${space}`, tag));
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  child.textContent = text;
  return child;
}

const byId = id => document.getElementById(id);

// An input's or an output's name, with any unit in brackets.
const titled = ({name, unit}) => unit ? `${name} (${unit})` : name;
