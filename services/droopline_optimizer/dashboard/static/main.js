// The connection to the optimizer, and the bounded state that the page is drawn from.

import { drawBattery, drawDay, drawTrim } from "./charts.js";
import { setUpControls, showControls } from "./controls.js";
import { drawDiagram } from "./diagram.js";
import { $, setOptions, setText } from "./dom.js";
import * as figures from "./figures.js";
import { openStream } from "./stream.js";
import { authorization, setUpToken, takeToken } from "./token.js";

const RETRY_MS = 1000;
const SILENCE_MS = 6000;
const DAY_S = 86400;
const DAY_DRAWN_EVERY_MS = 1500;

const wanted = { feeder: new URLSearchParams(location.search).get("feeder"), battery: "" };
let stream, timer, state, drawing;

function choose(change) {
  Object.assign(wanted, change);
  connect();
}

function lost() {
  stream?.close();
  document.querySelector("main").classList.add("stale");
  figures.showAlerts(["The connection to the optimizer is lost. Trying again."]);
  clearTimeout(timer);
  timer = setTimeout(start, RETRY_MS);
}

function expectMore() {
  clearTimeout(timer);
  timer = setTimeout(lost, SILENCE_MS);
}

function onFeeder(feeder) {
  wanted.battery = feeder.chosen;
  const drawn = JSON.stringify([wanted.feeder, feeder.points, feeder.batteries]);
  const same = state?.drawn === drawn;
  state = { ...state, feeder, drawn, samples: [], ticks: [], plan: null, dayDrawnAt: -Infinity };
  if (!same) {
    setOptions($("battery"), feeder.batteries.map(({ id }) => id));
    state.showTable = figures.drawTable(feeder);
    layOut();
  }
  $("battery").value = feeder.chosen;
}

function layOut() {
  if (!state) return;
  state.showDiagram = drawDiagram(state.feeder, (battery) => choose({ battery }));
  // A new drawing has no colours, and the next frame may be long in coming.
  if (state.painted?.drawn === state.drawn) state.showDiagram(state.painted.frame, state.feeder.chosen);
}

function onFrame(frame) {
  const { fields, samples_kept: samplesKept, ticks_kept: ticksKept } = state.feeder;
  const named = (values) => Object.fromEntries(fields.map((field, i) => [field, values[i]]));
  const now = named(frame.now);
  state.samples = [...(frame.new_run ? [] : state.samples), ...frame.samples.map(named)]
    .filter((sample) => sample.time_s > now.time_s - DAY_S && sample.time_s <= now.time_s + 60)
    .slice(-samplesKept);
  state.ticks = [...state.ticks, ...frame.ticks].slice(-ticksKept);
  state.plan = frame.plan_id ? (frame.plan ?? state.plan) : null;
  Object.assign(state, { frame, now });
  // Only the latest frame is drawn, and in a hidden tab none.
  drawing ??= requestAnimationFrame(draw);
}

function draw(time) {
  drawing = null;
  const { feeder, frame, plan, now, ticks } = state;
  if (!frame || stream.isClosed()) return;
  const samples = [...state.samples.filter((sample) => sample.time_s < now.time_s), now];
  document.querySelector("main").classList.remove("stale");
  figures.showAlerts([...frame.alerts, ...figures.fleetAlerts(frame)]);
  figures.showSituation(wanted.feeder, frame);
  figures.showStop(frame);
  figures.showComparison(frame);
  figures.showHeadline(frame, samples, plan);
  figures.showTrim(frame, feeder.chosen);
  figures.showGains(feeder.law, frame);
  setText($("notes"), plan?.notes.length ? `Plan: ${plan.notes.join("; ")}.` : "");
  showControls(wanted.feeder, feeder.methods, feeder.chosen, frame);
  state.showTable(frame);
  state.showDiagram(frame, feeder.chosen);
  state.painted = { frame, drawn: state.drawn };
  const battery = feeder.batteries.find(({ id }) => id === feeder.chosen);
  if (battery) drawBattery(battery, frame, ticks);
  if (frame.trim) drawTrim(battery, frame);
  if (time - state.dayDrawnAt > DAY_DRAWN_EVERY_MS) {
    state.dayDrawnAt = time;
    drawDay(samples, plan, frame);
  }
}

function connect() {
  stream?.close();
  if (state) state.frame = null;
  const [feeder, battery] = [wanted.feeder, wanted.battery].map(encodeURIComponent);
  const onEvent = (name, data) => {
    expectMore();
    ({ feeder: onFeeder, frame: onFrame })[name](data);
  };
  stream = openStream(`dashboard/live/${feeder}?battery=${battery}`, onEvent, lost);
  expectMore();
}

function askForToken() {
  const refused = "Authorization" in authorization();
  takeToken(null);
  figures.showAlerts([refused ? "That token is unknown or revoked. Give another." : "This optimizer needs a token. Give yours."]);
}

async function start() {
  clearTimeout(timer);
  try {
    const response = await fetch("v1/feeders", { headers: authorization(), signal: AbortSignal.timeout(SILENCE_MS) });
    const locked = response.status === 401;
    document.querySelector("main").classList.toggle("locked", locked);
    if (locked) return askForToken();
    const names = (await response.json()).feeders.map(({ name }) => name);
    setOptions($("feeder"), names);
    $("picker").hidden = names.length < 2;
    $("feeder").value = wanted.feeder = names.includes(wanted.feeder) ? wanted.feeder : names[0];
    connect();
  } catch {
    lost();
  }
}

$("battery").onchange = ({ target }) => choose({ battery: target.value });
$("feeder").onchange = ({ target }) => {
  history.replaceState(null, "", `?feeder=${encodeURIComponent(target.value)}`);
  choose({ feeder: target.value, battery: "" });
};
addEventListener("resize", layOut);
setUpToken(start);
setUpControls();
start();
