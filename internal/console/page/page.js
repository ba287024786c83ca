// Draws state.json once a second. Strings only ever become text nodes.

import { linear, logarithmic, longestGap, plot } from "./chart.js";

const $ = (selector) => document.querySelector(selector);

const causes = {
  "start": "The cluster started",
  "suspicion": "The primary was suspected",
  "operator": "An operator ordered it",
  "policy": "The cluster chose another mode",
  "hand-over": "The primary handed over",
  "restart": "The primary restarted",
  "abandoned": "An earlier view change came to nothing",
};

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

// fill leaves unchanged content alone, so that a selection in it survives.
function fill(selector, ...children) {
  const node = $(selector), next = node.cloneNode();
  next.append(...children);
  if (!node.isEqualNode(next)) node.replaceChildren(...next.childNodes);
}

const row = (...cells) => element("tr", "", ...cells.map((cell) => element("td", "", ...[cell].flat())));
const whole = new Intl.NumberFormat("en").format;
const round = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 }).format;
const rough = new Intl.NumberFormat("en", { maximumSignificantDigits: 2 }).format;
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 }).format;
const list = (items) => new Intl.ListFormat("en").format(items.map(String));
const clock = (at) => new Date(at).toLocaleString("en-GB", { day: "numeric", month: "short", hour: "2-digit", minute: "2-digit", second: "2-digit" });
const capital = (word) => word.charAt(0).toUpperCase() + word.slice(1);
const duration = (seconds) => seconds >= 1 ? `${rough(seconds)} s` : `${rough(seconds * 1e3)} ms`;
const byteRate = (rate) => rate >= 1e6 ? `${round(rate / 1e6)} MB/s` : `${round(rate / 1e3)} kB/s`;

function troubles(replicas) {
  const words = { down: "out of reach", lying: "lying", behind: "behind" };
  return Object.entries(words).flatMap(([health, word]) => {
    const ids = replicas.filter((r) => r.health === health).map((r) => r.id);
    if (ids.length === 0) return [];
    return ids.length === 1 ? `Replica ${ids[0]} is ${word}.` : `Replicas ${list(ids)} are ${word}.`;
  }).join(" ");
}

function drawAnswer(state, self) {
  const { quorum, total } = state.headroom, trouble = troubles(state.replicas);
  $("#answer").className = `card ${!quorum || state.storeAlarm ? "bad" : trouble || state.storeAdvice || state.offSiteWarning || total === 0 ? "warn" : "good"}`;
  document.title = `${quorum ? `${total} to spare` : "No quorum"} · SeeMoRe replica ${self.id}`;
  fill("#viewpoint", `cluster ${state.cluster}, as ${self.trust} replica ${self.id} sees it`);
  fill("#headroom", quorum ? total : "!");
  fill("#verdict", state.verdict);
  fill("#failed", trouble || "Every replica is up.");
  const facts = {
    Mode: capital(state.mode) + (state.auto ? " (auto)" : "") + (state.offSiteLag === undefined ? "" : " (local commit)"),
    View: state.view < 0 ? "none" : whole(state.view),
    Epoch: whole(state.epoch),
    Slot: whole(state.committed),
    Timeout: state.timeout,
    ...(state.store && { Store: state.store }),
  };
  if (state.offSiteLag !== undefined) facts["Not off site"] = `${compact(state.offSiteLag)} ${state.offSiteLag === 1 ? "slot" : "slots"}`;
  fill("#facts", ...Object.entries(facts).map(([name, value]) => element("div", "", element("dt", "", name), element("dd", "", value))));
  fill("#notices", ...[
    state.alarm && element("p", "notice bad", `Alarm: ${state.alarm}`),
    state.storeAdvice && element("p", state.storeAlarm ? "notice bad" : "notice", state.storeAdvice),
    state.offSiteWarning && element("p", "notice", state.offSiteWarning),
    state.unready && element("p", "notice", `This replica is not ready: ${state.unready}.`),
    self.trust === "public" && element("p", "notice", "This page comes from a public replica, and is only as honest as its host."),
  ].filter(Boolean));
  fill("#version", `seemore ${state.version}`);
}

function replicaCard(replica, self) {
  const lag = replica.lag < 1 ? "in step" : `${compact(replica.lag)} ${replica.lag === 1 ? "slot" : "slots"} behind`;
  const distance = replica === self ? "this replica" : `${duration(replica.roundTrip)} round trip`;
  const problem = replica.problem.split(": ").at(-1) || "no heartbeat"; // an error ends with its cause
  const detail = element("p", "detail", replica.health === "down" ? problem : `${lag} · ${distance}`);
  detail.title = replica.problem;
  return element("li", replica.health,
    element("p", "title",
      element("strong", "", `Replica ${replica.id}`),
      element("span", `role ${replica.role}`, replica.role),
      element("span", "health", replica.health)),
    element("p", "", replica.address),
    detail);
}

function drawClouds(state, self) {
  for (const trust of ["private", "public"]) {
    const members = state.replicas.filter((r) => r.trust === trust);
    $(`#${trust}`).hidden = members.length === 0;
    fill(`#${trust} ul`, ...members.map((r) => replicaCard(r, self)));
  }
  const across = state.replicas.filter((r) => r.trust !== self.trust);
  const trips = across.filter((r) => r.health !== "down").map((r) => r.roundTrip).sort((a, b) => a - b);
  $("#link").hidden = across.length === 0;
  $("#link").className = trips.length ? "" : "down";
  fill("#trip", trips.length ? duration(trips[trips.length >> 1]) : "out of reach");
  fill("#crossing", byteRate(state.samples.at(-1)?.crossing ?? 0));
}

function drawChart(id, state, format, scale, named) {
  fill(`${id} .legend`, ...Object.entries(named).map(([name, value], i) => {
    const now = state.samples.filter((s) => state.now - s.at <= longestGap).map(value).findLast((v) => v !== null) ?? null;
    return element("span", `series${i}`, element("b", "", now === null ? "–" : format(now)), ` ${name}`);
  }));
  plot($(`${id} svg`), state, { series: Object.values(named), format, scale });
}

function drawTables(state) {
  $("#liars").hidden = state.evidence.length === 0;
  fill("#evidence", ...state.evidence.map((e) => row(`Replica ${e.culprit}`, capital(e.offence), e.view, e.slot ? whole(e.slot) : "–")));
  $("#views").hidden = state.changes.length === 0;
  fill("#changes", ...state.changes.map((change, i) => {
    const before = state.changes[i - 1] ?? change;
    const cause = change.cause === "start" && change.epoch > 1 ? "The membership changed" : causes[change.cause] ?? change.cause;
    return row(
      clock(change.at),
      change.epoch === state.epoch ? change.view : `${change.view} of epoch ${change.epoch}`,
      before.mode === change.mode ? capital(change.mode) : `${capital(before.mode)} → ${capital(change.mode)}`,
      `Replica ${change.primary}`,
      [cause, change.reason && capital(change.reason) !== cause ? element("q", "", change.reason) : ""]);
  }).reverse());
}

function draw(state) {
  for (const name of ["changes", "evidence", "samples"]) state[name] ??= [];
  const self = state.replicas.find((r) => r.id === state.self);
  $("main").hidden = false;
  drawAnswer(state, self);
  drawClouds(state, self);
  drawTables(state);
  drawChart("#throughput", state, compact, linear, { "operations/s": (s) => s.operations, "read requests/s": (s) => s.reads });
  drawChart("#latency", state, duration, logarithmic, {
    "median": (s) => s.median || null, "99th percentile": (s) => s.tail || null, "disk sync": (s) => s.sync || null,
  });
}

let heardAt = null;

async function refresh() {
  let state = null;
  try {
    const response = await fetch("state.json", { signal: AbortSignal.timeout(5000) });
    state = await response.json();
    heardAt = Date.now();
  } catch {
    document.title = "No answer · SeeMoRe";
    const since = heardAt ? ` Below is what it last said, on ${clock(heardAt)}.` : "";
    fill("#offline", `This replica does not answer. The cluster may be fine: ask another.${since}`);
  }
  setTimeout(refresh, 1000);
  $("#offline").hidden = state !== null;
  $("main").classList.toggle("stale", state === null);
  if (state) draw(state);
}

refresh();
