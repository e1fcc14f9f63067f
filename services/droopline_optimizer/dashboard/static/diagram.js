// The one-line diagram, coloured by voltage.

import { $, number, setText, stateOf, svg, voltageInWords } from "./dom.js";

// Vermilion for low, grey for nominal and blue for high: apart for every kind of colour vision.
const [LOW, MIDDLE, HIGH] = [[213, 94, 0], [160, 166, 173], [0, 94, 178]];
const UNKNOWN = "#d8dde3";
const CELL = 18;

function colour(voltage, [low, high]) {
  if (voltage == null) return UNKNOWN;
  const [end, limit] = voltage < 1 ? [LOW, Math.min(low, 0.99)] : [HIGH, Math.max(high, 1.01)];
  const share = Math.sqrt(Math.min((voltage - 1) / (limit - 1), 1));
  return `rgb(${MIDDLE.map((from, i) => Math.round(from + share * (end[i] - from)))})`;
}

function batteryGlyph(battery, x, y, choose) {
  const glyph = {
    title: svg("title"),
    charge: svg("rect", { class: "charge", x: -5, width: 10 }),
    mark: svg("text", { x: 7, y: 13 }),
  };
  const frame = svg("rect", { class: "case", x: -6, width: 12, height: CELL, rx: 2 });
  const attributes = { transform: `translate(${x} ${y})`, tabindex: 0, role: "button" };
  glyph.group = svg("g", attributes, glyph.title, frame, glyph.charge, glyph.mark);
  glyph.group.onclick = () => choose(battery.id);
  glyph.group.onkeydown = (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    choose(battery.id);
  };
  return glyph;
}

/** Draws the feeder, and returns the function that updates it from a frame. */
export function drawDiagram({ points, batteries }, choose) {
  const root = $("diagram");
  const most = (key) => points.reduce((found, point) => Math.max(found, point[key]), 0);
  const across = Math.max((root.parentElement.clientWidth - 32) / (most("column") + 1), 34);
  const roomy = across > 90;
  const stacked = new Map();
  const levels = batteries.map(({ point }) => {
    stacked.set(point, (stacked.get(point) ?? 0) + 1);
    return stacked.get(point) - 1;
  });
  const perRow = Math.max(Math.floor(across / 24), 1);
  const down = (most("row") < 6 ? 32 : 20) + (CELL + 3) * Math.ceil(Math.max(1, ...stacked.values()) / perRow);
  const at = ({ column, row }) => [28 + column * across, 20 + row * down];
  root.setAttribute("width", (most("column") + 1) * across + 30);
  root.setAttribute("height", (most("row") + 1) * down + 8);

  const parts = points.map((point) => {
    const [x, y] = at(point);
    const from = point.parent === null ? [x - 22, y] : at(points[point.parent]);
    const bend = point.parent === null ? from : at({ column: point.bend[0], row: point.bend[1] });
    const title = svg("title");
    const name = point.bus.length > across / 7 ? `…${point.bus.slice(1 - across / 7)}` : point.bus;
    return {
      title,
      line: svg("path", { d: `M${from}L${bend}L${x},${y}`, stroke: UNKNOWN }),
      dot: svg("circle", { cx: x, cy: y, r: point.parent === null ? 7 : 5, fill: UNKNOWN }, title),
      label: svg("text", { x: x + 7, y: y - 6 }, name),
    };
  });
  const glyphs = batteries.map((battery, index) => {
    const [x, y] = at(points[battery.point]);
    const [row, place] = [Math.floor(levels[index] / perRow), levels[index] % perRow];
    const glyph = batteryGlyph(battery, x + 11 + 24 * place, y + 6 + row * (CELL + 3), choose);
    return { ...glyph, wordy: roomy && stacked.get(battery.point) === 1 };
  });
  const layer = (key) => parts.map((part) => part[key]);
  root.replaceChildren(...layer("line"), ...layer("dot"), ...layer("label"));
  root.append(...glyphs.map((glyph) => glyph.group));

  return (frame, chosen) => {
    const [low, high] = frame.band_pu;
    setText($("low"), voltageInWords([low], 2, frame));
    setText($("high"), voltageInWords([high], 2, frame));
    const stops = [0, 0.25, 0.5, 0.75, 1].map((s) => colour(low + s * (high - low), frame.band_pu));
    $("ramp").style.background = `linear-gradient(to right, ${stops})`;
    parts.forEach(({ line, dot, title }, index) => {
      const voltage = frame.voltage_pu[index];
      line.setAttribute("stroke", colour(voltage, frame.band_pu));
      dot.setAttribute("fill", colour(voltage, frame.band_pu));
      setText(title, `Bus ${points[index].bus}: ${voltageInWords([voltage], 3, frame)}`);
    });
    batteries.forEach((battery, index) => {
      showBattery(glyphs[index], battery, frame.batteries[battery.id], battery.id === chosen);
    });
  };
}

function showBattery({ group, title, charge, mark, wordy }, battery, status, chosen) {
  const state = stateOf(status);
  const height = (CELL - 2) * Math.min((status.charge_kwh ?? 0) / (battery.capacity_kwh || 1), 1);
  charge.setAttribute("y", CELL - 1 - height);
  charge.setAttribute("height", height);
  const moving = Math.abs(status.p_kw) > 0.01 * battery.rating_kva;
  const arrow = !moving ? "" : status.p_kw > 0 ? "▲" : "▼";
  const amount = moving && wordy ? ` ${number(Math.abs(status.p_kw))} kW` : "";
  setText(mark, !status.online ? "✕" : `${state === "scheduled" ? "" : "!"}${arrow}${amount}`);
  const words = `${number(status.p_kw)} kW, ${number(status.charge_kwh)} kWh`;
  setText(title, `Battery ${battery.id}: ${state}, ${words}`);
  group.setAttribute("class", `battery${status.online ? "" : " offline"}${chosen ? " chosen" : ""}`);
}
