// The charts. No user's name goes into them, because Plotly reads markup in labels.

import { $ } from "./dom.js";

// Okabe and Ito's colours. Lines also differ in dash.
const [BLUE, ORANGE, GREEN, GREY, RED] = ["#0072b2", "#e69f00", "#009e73", "#7d848c", "#b3400a"];
const AXIS = { gridcolor: "#eceef1", zerolinecolor: "#c9ced4", automargin: true, fixedrange: true, ticklabelstandoff: 4 };

const SHADED = {
  type: "rect", yref: "paper", y0: 0, y1: 1, layer: "below", showlegend: true,
  fillcolor: "#009e7318", line: { color: "#009e7366", width: 1 },
};

const TIME = { type: "date", tickangle: 0, nticks: 7 };

const line = (name, x, y, color, dash = "solid", more = {}) =>
  ({ name, x, y, mode: "lines", legendgroup: name, line: { color, dash, width: 1.8 }, ...more });

function draw(id, data, yTitle, { limits = [], band, x = TIME, y = {}, ...more } = {}) {
  const dashed = { color: RED, width: 1, dash: "dash" };
  const layout = {
    font: { family: "system-ui, sans-serif", size: 12, color: "#1b1f24" },
    margin: { l: 50, r: 12, t: 8, b: 28 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    showlegend: true,
    hovermode: "x unified",
    uirevision: id,
    xaxis: { ...AXIS, ...x },
    yaxis: { ...AXIS, title: { text: yTitle, standoff: 8 }, ...y },
    shapes: [
      ...limits.map((at) => ({ type: "line", xref: "paper", x0: 0, x1: 1, y0: at, y1: at, line: dashed })),
      ...(band ? [{ ...SHADED, name: band.name, x0: band.edges[0], x1: band.edges[1] }] : []),
    ],
    ...more,
  };
  const known = data.filter((trace) => trace.y.some((value) => value != null));
  Plotly.react($(id), known, layout, { displayModeBar: false, responsive: true });
}

const clockOf = (frame) => (time) => new Date((time + frame.offset_s) * 1000).toISOString().slice(0, 19);

/** A voltage axis whose ticks give volts too, where the feeder has one low voltage. */
function voltageAxis({ base_voltage_v: base }) {
  if (!base) return {};
  const ticks = Array.from({ length: 1001 }, (_, i) => 0.5 + i / 1000);
  const label = (pu) => [pu.toFixed(3), `${pu.toFixed(3).replace(/0$/, "")} · ${(pu * base).toFixed(0)} V`];
  return { tickformat: ".3f", labelalias: Object.fromEntries(ticks.map(label)) };
}

/** `samples` are objects with the server's fields. */
export function drawDay(samples, plan, frame) {
  const clock = clockOf(frame);
  const times = samples.map((sample) => clock(sample.time_s));
  const of = (name, field, ...style) => line(name, times, samples.map((s) => s[field]), ...style);
  const second = { showlegend: false };
  const rating = frame.limits.substation_kva;
  if (!$("defence").hidden) {
    draw("loading", [
      of("Idle batteries", "idle_kva", GREY, "dot"),
      of("Self-consumption", "self_consumption_kva", ORANGE, "dash"),
      of("Actual", "source_kva", BLUE),
      ...(rating ? [line("Rating", times, times.map(() => rating), RED, "longdash")] : []),
    ], "Load (kVA)");
  }
  draw("voltage", [
    of("Idle batteries", "idle_low_pu", GREY, "dot"),
    of("Idle batteries", "idle_high_pu", GREY, "dot", second),
    of("Self-consumption", "self_consumption_low_pu", ORANGE, "dash"),
    of("Self-consumption", "self_consumption_high_pu", ORANGE, "dash", second),
    of("Lowest to highest", "low_pu", BLUE),
    of("Lowest to highest", "high_pu", BLUE, "solid", { ...second, fill: "tonexty", fillcolor: "#0072b222" }),
  ], "Voltage (pu)", { limits: frame.band_pu, y: voltageAxis(frame) });
  draw("power", [
    of(frame.simulator ? "Idle batteries" : "Metered homes", "idle_kw", GREY, "dot"),
    of("Planned", "planned_kw", GREEN, "dash"),
    of("Actual", "source_kw", BLUE),
  ], "Import (kW)", { limits: rating ? [rating] : [], y: { rangemode: "tozero" } });
  draw("radius", [
    of("Linear model", "radius", GREY, "dot"),
    of("AC equations; stable below 1", "ac_radius", BLUE),
  ], "Spectral radius", { limits: [1], y: { range: [0, 1.1] } });

  const now = samples.at(-1).time_s;
  const ahead = (name, values, color, dash) => {
    const first = Math.max(plan.edges_s.findLastIndex((edge) => edge <= now), 0);
    const x = [now, ...plan.edges_s.slice(first + 1)].map(clock);
    const style = { color, dash, width: 1.8, shape: "hv" };
    return line(name, x, [...values.slice(first), values.at(-1)], color, dash, { line: style });
  };
  const planned = plan?.planned_kw.length; // A stop is a plan with no steps.
  draw("outlook", [
    of("Load that came", "idle_kw", GREY),
    of("Forecast", "forecast_kw", ORANGE, "solid", planned ? second : {}),
    ...(planned ? [
      ahead("Forecast", plan.forecast_kw, ORANGE, "solid"),
      ahead("Plan, with batteries", plan.planned_kw, GREEN, "dash"),
    ] : []),
  ], "Import (kW)", { y: { rangemode: "tozero" } });
}

/** `rounds` are [time, kVA, lowest pu, highest pu, kW, kvar], and `corridor` [time, charge, floor, ceiling]. */
export function drawTrim(battery, frame) {
  const { rounds, corridor = [], limits: { substation_kva: rating, min_voltage_pu: low, max_voltage_pu: high } } = frame;
  const of = (rows, name, column, ...style) =>
    line(name, rows.map(([time]) => clockOf(frame)(time)), rows.map((row) => row[column]), ...style);
  const margins = { margin: { l: 64, r: 64, t: 8, b: 28 } };
  // One scale for all limits: how much of each is used. For a voltage, that is of its distance from 1 pu.
  const used = rounds.map(([time, kva, lowest, highest]) => [time,
    ...[[kva, 0, rating], [lowest, 1, low], [highest, 1, high]].map(([value, from, limit]) =>
      (value == null || !limit || limit === from ? null : Math.max((100 * (value - from)) / (limit - from), 0)))]);
  draw("measured", [
    of(used, "Substation", 1, BLUE), of(used, "Voltage drop", 2, ORANGE, "dash"), of(used, "Voltage rise", 3, GREEN, "dot"),
  ], "Of the limit (%)", { limits: [100], ...margins });
  draw("moved", [of(rounds, "p (kW)", 4, BLUE), of(rounds, "q (kvar)", 5, ORANGE, "dash")], "Moved (kW, kvar)", margins);
  if (!battery) return;
  const edged = corridor.map(([time, charge, floor, ceiling]) => [time, charge, floor ?? battery.min_kwh, ceiling ?? battery.capacity_kwh]);
  const stepped = (dash, more) => [GREEN, dash, { line: { color: GREEN, dash, width: 1.2, shape: "hv" }, ...more }];
  draw("corridor", [
    of(edged, "Floor", 2, ...stepped("dash")),
    of(edged, "Ceiling", 3, ...stepped("dot", { fill: "tonexty", fillcolor: SHADED.fillcolor })),
    of(edged, "Charge", 1, BLUE),
  ], "Charge (kWh)", { y: { range: [-0.03, 1.03].map((share) => share * battery.capacity_kwh) } });
}

const clamp = (value, low, high) => Math.min(Math.max(value, low ?? -Infinity), high ?? Infinity);
const titled = (text) => ({ title: { text, standoff: 6 } });
const spread = (from, to) => Array.from({ length: 161 }, (_, i) => from + ((to - from) * i) / 160);

const CORRIDOR_H = 5 / 60;

/** The law's [p, q] with its corridor and its trim, within the battery's rating. */
function law(battery, { gains, gain_scale: scale, batteries, trim }, voltage, home) {
  const towards = (kwh) => (kwh == null ? null : (kwh - batteries[battery.id].charge_kwh) / CORRIDOR_H);
  const added = trim?.trims[battery.id] ?? { p_kw: 0, q_kvar: 0 };
  const edge = clamp(voltage, gains.reference_pu - gains.deadband_below_pu, gains.reference_pu + gains.deadband_above_pu);
  const excess = scale * (voltage ** 2 - edge ** 2);
  const metered = home == null ? 0 : clamp(home, gains.meter_low_kw, gains.meter_high_kw) - home;
  const most = battery.max_kvar ?? Infinity;
  const approach = gains.approach_kw ?? Infinity;
  const forcedUp = Math.min(towards(gains.floor_kwh) ?? -Infinity, approach);
  const forcedDown = Math.max(towards(gains.ceiling_kwh) ?? Infinity, -approach);
  const planned = clamp(gains.p0_kw + metered, forcedUp, forcedDown);
  const bounded = gains.floor_kwh == null && gains.ceiling_kwh == null ? planned : clamp(planned, -battery.rating_kva, battery.rating_kva);
  const p = bounded + gains.alpha_kw_per_pu2 * excess + added.p_kw;
  const q = clamp(gains.q0_kvar + gains.beta_kvar_per_pu2 * excess + added.q_kvar, -most, most);
  const shrink = Math.min(battery.rating_kva / Math.hypot(p, q), 1) || 0;
  return [p * shrink, q * shrink];
}

function drawMeter(battery, frame, band) {
  $("metering").hidden = !band;
  if (!band) return;
  const { home_kw: home, p_kw: power, voltage_pu: voltage } = frame.batteries[battery.id];
  const reach = Math.max(1.5 * battery.rating_kva, 1.1 * Math.abs(home ?? 0));
  const homes = spread(-reach, reach);
  const powers = homes.map((load) => law(battery, frame, voltage ?? frame.gains.reference_pu, load)[0]);
  const edges = [band[0] ?? -reach, band[1] ?? reach].map((edge) => clamp(edge, -reach, reach));
  draw("meter", [
    line("Battery", homes, powers, BLUE),
    line("Grid", homes, homes.map((load, i) => load + powers[i]), GREY, "dot"),
    { name: "Now", mode: "markers", x: [home], y: [power], marker: { size: 11, color: BLUE, line: { width: 1 } } },
  ], "Power (kW)", { x: titled("The home's net load, without the battery (kW)"), band: { name: "Meter band", edges } });
}

/** `ticks` are [seconds, voltage, p, q]. */
export function drawBattery(battery, frame, ticks) {
  const { gains, band_pu: [low, high] } = frame;
  const status = frame.batteries[battery.id];
  const { meter_kw: meterBand, dead_pu: deadBand } = frame.bands?.[battery.id] ?? {};
  const [from, to] = [Math.min(low, status.voltage_pu ?? 1), Math.max(high, status.voltage_pu ?? 1)];
  const data = [];
  if (gains) {
    const voltages = spread(from, to);
    const powers = voltages.map((voltage) => law(battery, frame, voltage, status.home_kw));
    data.push(line("p (kW)", voltages, powers.map(([p]) => p), BLUE));
    data.push(line("q (kvar)", voltages, powers.map(([, q]) => q), ORANGE, "dash"));
  }
  const marker = { size: 11, color: [BLUE, ORANGE], symbol: ["circle", "diamond"], line: { width: 1 } };
  const x = [status.voltage_pu, status.voltage_pu];
  data.push({ name: "Now", mode: "markers", x, y: [status.p_kw, status.q_kvar], marker });
  const band = deadBand && { name: "Dead band", edges: deadBand.map((edge) => clamp(edge, from, to)) };
  draw("droop", data, "Power (kW, kvar)", { x: titled("Voltage (pu)"), band });
  drawMeter(battery, frame, meterBand);

  const ago = ticks.map(([time]) => time - ticks.at(-1)[0]);
  const column = (index) => ticks.map((tick) => tick[index]);
  draw("ticks", [
    line("p (kW)", ago, column(2), BLUE),
    line("q (kvar)", ago, column(3), ORANGE, "dash"),
    line("Voltage (pu)", ago, column(1), GREY, "dot", { yaxis: "y2" }),
  ], "Power (kW, kvar)", {
    x: { ...titled("Time (s)"), range: [-10, 0] },
    y: { rangemode: "tozero" },
    yaxis2: { ...AXIS, ...titled("Voltage (pu)"), overlaying: "y", side: "right", showgrid: false, tickformat: ".6~f", tickmode: "auto" },
  });
}
