// The charts. No user's name goes into them, because Plotly reads markup in labels.

import { $ } from "./dom.js";

// Okabe and Ito's colours. Lines also differ in dash.
const [BLUE, ORANGE, GREEN, GREY, RED] = ["#0072b2", "#e69f00", "#009e73", "#7d848c", "#b3400a"];
const AXIS = { gridcolor: "#eceef1", zerolinecolor: "#c9ced4", automargin: true, fixedrange: true, ticklabelstandoff: 4 };

const TIME = { type: "date", tickangle: 0, nticks: 7 };

const line = (name, x, y, color, dash = "solid", more = {}) =>
  ({ name, x, y, mode: "lines", legendgroup: name, line: { color, dash, width: 1.8 }, ...more });

function draw(id, data, yTitle, { limits = [], x = TIME, y = {}, ...more } = {}) {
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
    shapes: limits.map((at) => ({ type: "line", xref: "paper", x0: 0, x1: 1, y0: at, y1: at, line: dashed })),
    ...more,
  };
  const known = data.filter((trace) => trace.y.some((value) => value != null));
  Plotly.react($(id), known, layout, { displayModeBar: false, responsive: true });
}

/** `samples` are objects with the server's fields. */
export function drawDay(samples, plan, frame) {
  const clock = (time) => new Date((time + frame.offset_s) * 1000).toISOString().slice(0, 19);
  const times = samples.map((sample) => clock(sample.time_s));
  const of = (name, field, ...style) => line(name, times, samples.map((s) => s[field]), ...style);
  const second = { showlegend: false };
  draw("voltage", [
    of("Idle batteries", "idle_low_pu", GREY, "dot"),
    of("Idle batteries", "idle_high_pu", GREY, "dot", second),
    of("Lowest to highest", "low_pu", BLUE),
    of("Lowest to highest", "high_pu", BLUE, "solid", { ...second, fill: "tonexty", fillcolor: "#0072b222" }),
  ], "Voltage (pu)", { limits: frame.band_pu });
  draw("power", [
    of(frame.simulator ? "Idle batteries" : "Metered homes", "idle_kw", GREY, "dot"),
    of("Planned", "planned_kw", GREEN, "dash"),
    of("Actual", "source_kw", BLUE),
  ], "Import (kW)", { y: { rangemode: "tozero" } });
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
  draw("outlook", [
    of("Load that came", "idle_kw", GREY),
    of("Forecast", "forecast_kw", ORANGE, "solid", plan ? second : {}),
    ...(plan ? [
      ahead("Forecast", plan.forecast_kw, ORANGE, "solid"),
      ahead("Plan, with batteries", plan.planned_kw, GREEN, "dash"),
    ] : []),
  ], "Import (kW)", { y: { rangemode: "tozero" } });
}

/** `ticks` are [seconds, voltage, p, q]. */
export function drawBattery(battery, frame, ticks) {
  const { gains, band_pu: [low, high] } = frame;
  const status = frame.batteries[battery.id];
  const data = [];
  if (gains) {
    const [from, to] = [Math.min(low, status.voltage_pu ?? 1), Math.max(high, status.voltage_pu ?? 1)];
    const voltages = Array.from({ length: 81 }, (_, i) => from + ((to - from) * i) / 80);
    const law = voltages.map((voltage) => {
      const excess = frame.gain_scale * (voltage ** 2 - gains.reference_pu ** 2);
      const p = gains.p0_kw + gains.alpha_kw_per_pu2 * excess;
      const q = gains.q0_kvar + gains.beta_kvar_per_pu2 * excess;
      const shrink = Math.min(battery.rating_kva / Math.hypot(p, q), 1) || 0;
      return [p * shrink, q * shrink];
    });
    data.push(line("p (kW)", voltages, law.map(([p]) => p), BLUE));
    data.push(line("q (kvar)", voltages, law.map(([, q]) => q), ORANGE, "dash"));
  }
  const marker = { size: 11, color: [BLUE, ORANGE], symbol: ["circle", "diamond"], line: { width: 1 } };
  const x = [status.voltage_pu, status.voltage_pu];
  data.push({ name: "Now", mode: "markers", x, y: [status.p_kw, status.q_kvar], marker });
  const titled = (text) => ({ title: { text, standoff: 6 } });
  draw("droop", data, "Power (kW, kvar)", { x: titled("Voltage (pu)") });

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
