// The parts of the page that are words and numbers.

import { $, html, number, setText, stateOf, voltageInWords } from "./dom.js";

const DISTURBANCES = { cloud: "a cloud", ev: "an EV charging", tap_change: "a tap change", link_loss: "a lost link" };

export function showAlerts(alerts) {
  if ($("alerts").textContent === alerts.join("")) return;
  $("alerts").replaceChildren(...alerts.map((text) => html("li", {}, text)));
}

export function fleetAlerts(frame) {
  const byState = new Map();
  for (const [id, status] of Object.entries({ ...frame.batteries, ...frame.other_resources })) {
    const state = stateOf(status);
    if (state !== "scheduled" && !(frame.stop.stopped && state === "stopped")) byState.set(state, [...(byState.get(state) ?? []), id]);
  }
  return [...byState].map(([state, ids]) => {
    const more = ids.length > 5 ? ` and ${ids.length - 5} more` : "";
    return `${state[0].toUpperCase()}${state.slice(1)}: ${ids.slice(0, 5).join(", ")}${more}.`;
  });
}

/** Names every battery, since one that has not confirmed needs somebody to see to it. */
export function showStop({ stop: { stopped, sent, stored, confirmed, unconfirmed } }) {
  $("stopping").hidden = !stopped && !unconfirmed.length;
  const listed = (title, ids) => (ids.length ? `${title}: ${ids.join(", ")}` : "");
  $("stopping").classList.toggle("partial", unconfirmed.length > 0);
  setText($("verdict"), !stopped ? "Batteries that have left the scenario" : [
    `${confirmed.length} of ${confirmed.length + unconfirmed.length} batteries have confirmed the stop`,
    ...(sent ? [] : ["It is not sent yet"]),
    ...(stored ? [] : ["It is not stored yet"]),
  ].join(". "));
  setText($("unconfirmed"), listed("Not confirmed, and may still be running", unconfirmed));
  setText($("confirmed"), listed("Confirmed", confirmed));
}

export function showSituation(feeder, { time, method, simulator, disturbances, role, stop }) {
  const pace = !simulator ? "wall clock" : simulator.paused ? "paused" : `speed ${simulator.speed}×`;
  const parts = [feeder, time.slice(0, 16).replace("T", " "), pace, stop.stopped ? "stopped" : method, ...(role === "standby" ? ["standing by"] : [])];
  setText($("situation"), [...parts, ...new Set(disturbances.map((key) => DISTURBANCES[key]))].join(" · "));
}

function showCards(id, cards) {
  $(id).replaceChildren(
    ...cards.map(([title, value, aside]) => html("div", {}, title, html("b", {}, value.replace(" (", "\n(")), html("span", {}, aside))),
  );
}

function limitsInWords(frame) {
  const { min_voltage_pu: low, max_voltage_pu: high, substation_kva: rating, max_line_loading: loading } = frame.limits;
  const side = low && high ? "" : low ? "at least " : "at most ";
  const voltage = (low || high) && side + voltageInWords([low, high].filter(Boolean), 2, frame);
  const limits = [voltage, rating && `${number(rating)} kVA`, loading && `${number(100 * loading, 0)}% line loading`];
  return new Intl.ListFormat("en-GB").format(limits.filter(Boolean));
}

/** The run beside self-consumption, which the simulator works out where there is a tariff. */
export function showComparison(frame) {
  const { totals: { actual, self_consumption: usual, idle }, limits, saving_kept_share: kept } = frame;
  $("comparison").hidden = $("defence").hidden = actual?.owner_bill == null;
  if ($("comparison").hidden) return;
  const against = (key, digits, unit = "") => `${number(usual?.[key], digits)}${unit} with self-consumption`;
  const rating = limits.substation_kva;
  const ofRating = rating ? `${number((100 * actual.peak_substation_kva) / rating, 0)}% of the ${number(rating)} kVA rating; ` : "";
  showCards("comparison", [
    ["Owners' bills so far", number(actual.owner_bill, 2),
      `${against("owner_bill", 2)}, ${number(idle?.owner_bill, 2)} with idle batteries`],
    ["Owners' saving kept", kept == null ? "–" : `${number(100 * kept, 0)}%`,
      kept == null ? "Self-consumption has saved nothing yet" : "of what self-consumption saves. Charge held for later counts once it is used"],
    ...(actual.unmet_limit_minutes == null ? [] : [["Time beyond limits", `${number(actual.unmet_limit_minutes, 0)} min`,
      `${against("unmet_limit_minutes", 0, " min")}. Limits: ${limitsInWords(frame)}`]]),
    ["Worst peak", `${number(actual.peak_substation_kva)} kVA`, ofRating + against("peak_substation_kva", 1, " kVA")],
  ]);
}

export function showHeadline(frame, samples, plan) {
  const { actual, idle, self_consumption: usual } = frame.totals;
  const [twin, twinName] = usual ? [usual, "self-consumption"] : [idle, "idle batteries"];
  const statuses = Object.values(frame.batteries);
  const [power, vars] = ["p_kw", "q_kvar"].map((key) => statuses.reduce((sum, s) => sum + (s[key] ?? 0), 0));
  const range = (low, high) => voltageInWords([low, high], 3, frame);
  const compared = (title, key, unit) => {
    const text = (totals) => `${number(totals[key], totals[key] < 1 ? 3 : totals[key] < 10 ? 2 : 1)} ${unit}`;
    const change = twin?.[key] > 0 ? Math.round(100 * (actual[key] / twin[key] - 1)) : 0;
    const verdict = change ? `${change < 0 ? "−" : "+"}${Math.abs(change)}% against ` : "";
    return [title, text(actual), twin ? `${verdict}${text(twin)} with ${twinName}` : ""];
  };
  const known = (field) => samples.map((sample) => sample[field]).filter((value) => value != null);
  const planned = plan?.planned_kw.length ? plan : null; // A stop is a plan with no steps.
  const ahead = planned ? "as planned" : "no plan is in force";
  const cards = actual ? [
    compared("Line loss so far", "line_loss_kwh", "kWh"),
    ...(actual.owner_bill == null ? [compared("Substation peak", "peak_substation_kva", "kVA")] : []),
    ["Voltage range", range(actual.min_voltage_pu, actual.max_voltage_pu),
      twin ? `${range(twin.min_voltage_pu, twin.max_voltage_pu)} with ${twinName}` : ""],
  ] : [
    ["Line loss ahead", `${number(planned?.objective_kwh)} kWh`, ahead],
    ["Substation peak ahead", `${number(planned && Math.max(...planned.planned_kw.map(Math.abs)))} kW`, ahead],
    ["Voltage range", known("low_pu").length ? range(Math.min(...known("low_pu")), Math.max(...known("high_pu"))) : "–",
      "as the batteries report it"],
  ];
  const online = `${statuses.filter((status) => status.online).length} of ${statuses.length} online`;
  const throughput = frame.throughput_kwh == null ? "" : `, ${number(frame.throughput_kwh)} kWh through them`;
  const doing = `${power < 0.05 ? "giving" : "taking"} ${number(Math.abs(power))} kW`;
  const reactive = `${vars < 0.05 ? "Giving" : "Taking"} ${number(Math.abs(vars))} kvar. `;
  const resting = statuses.every((status) => status.online && status.p_kw != null && Math.hypot(status.p_kw, status.q_kvar) < 0.05);
  cards.push(["The batteries are", resting ? "at rest" : doing, (resting ? "" : reactive) + online + throughput]);
  showCards("headline", cards);
}

export function showTrim({ trim }, battery) {
  $("trimming").hidden = $("reserving").hidden = !trim;
  if (!trim) return;
  const held = `${Object.keys(trim.trims).length} of the ${trim.followers.length} agents that follow the trim hold one.`;
  setText($("trims"), `${trim.near ? "A" : "No"} limit is near. ${held}`);
  setText($("corridor-title"), `Corridor of battery ${battery}`);
}

export function showGains(law, { gains, gain_scale: scale }) {
  setText($("gains"), !gains ? "" : [
    ...law.filter(({ key }) => gains[key] != null).map(({ key, label, unit, decimals }) => `${label} ${number(gains[key], decimals)} ${unit}`),
    ...(scale < 1 ? [`backed off to ${number(100 * scale, 0)}%`] : []),
  ].join(" · "));
}

function bandInWords(band, digits) {
  if (!band) return "–";
  const [low, high] = band.map((edge) => number(edge, digits));
  return band[0] == null ? `up to ${high}` : band[1] == null ? `from ${low}` : `${low} to ${high}`;
}

/** Draws the table of batteries, and returns the function that updates it from a frame. */
export function drawTable({ batteries, points }) {
  const rows = batteries.map(({ id, point }) =>
    html("tr", {}, ...[id, points[point].bus, ...Array(8).fill("")].map((text) => html("td", {}, text))));
  $("rows").replaceChildren(...rows);
  const showRow = (frame, { id, capacity_kwh: capacity }, index) => {
    const status = frame.batteries[id];
    const cells = [
      stateOf(status) + (status.online && status.reason ? ` (${status.reason})` : ""),
      status.voltage_pu == null ? "–" : voltageInWords([status.voltage_pu], 3, frame),
      number(status.p_kw, 2),
      number(status.q_kvar, 2),
      `${number(status.charge_kwh)} of ${number(capacity)}`,
      number(status.home_kw, 2),
      bandInWords(frame.bands?.[id]?.meter_kw, 2),
      bandInWords(frame.bands?.[id]?.dead_pu, 3),
    ];
    cells.forEach((text, column) => setText(rows[index].cells[column + 2], text));
    rows[index].className = status.online ? "" : "offline";
  };
  return (frame) => {
    $("fleet").classList.toggle("banded", Object.values(frame.bands ?? {}).some((bands) => bands.meter_kw || bands.dead_pu));
    batteries.forEach((battery, index) => showRow(frame, battery, index));
  };
}
