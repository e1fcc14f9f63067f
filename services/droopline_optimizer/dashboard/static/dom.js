// Small helpers. Users' names only ever reach the page as text nodes.

export const $ = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function setOptions(select, values, label = String) {
  select.replaceChildren(...values.map((value) => html("option", { value }, label(value))));
}

export function number(value, digits = 1) {
  if (value == null) return "–";
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  return value.toLocaleString("en", { ...options, signDisplay: "negative" });
}

/** One voltage or a range, with its volts where the feeder has one low voltage. */
export function voltageInWords(values, digits, { base_voltage_v: base }) {
  const listed = (scale, decimals) => values.map((pu) => number(pu == null ? pu : scale * pu, decimals)).join("–");
  return `${listed(1, digits)} pu${base && values[0] != null ? ` (${listed(base, digits - 2)} V)` : ""}`;
}

export const stateOf = (status) =>
  !status.online ? "offline" : status.cut_off ? `${status.mode}, cut off` : status.mode;
