// Line charts in SVG.

const margin = { left: 52, right: 4, top: 16, bottom: 20 };
const spans = [60e3, 120e3, 300e3];

function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

// A scale gives the ticks for some values, and how far up a value is, from 0 to 1.

// linear ends at a number whose half is round too.
export function linear(values) {
  const most = Math.max(10, ...values), power = 10 ** Math.floor(Math.log10(most));
  const top = power * [1, 2, 3, 4, 6, 8, 10].find((step) => step * power >= most);
  return { ticks: [0, top / 2, top], share: (value) => value / top };
}

// logarithmic keeps one slow second from flattening all the others.
export function logarithmic(values) {
  const powers = (values.length ? values : [1e-3]).map(Math.log10);
  const low = Math.floor(Math.min(...powers)), decades = Math.max(2, Math.ceil(Math.max(...powers)) - low);
  return {
    ticks: Array.from({ length: decades + 1 }, (_, i) => 10 ** (low + i)),
    share: (value) => (Math.log10(value) - low) / decades,
  };
}

// Under light load most seconds have no commit to time. A line spans such gaps, up to this long.
export const longestGap = 60e3;

function path(samples, value, x, y) {
  return samples.filter((sample) => value(sample) !== null).map((sample, i, measured) => {
    const point = `${x(sample.at).toFixed(1)} ${y(value(sample)).toFixed(1)}`;
    return i > 0 && sample.at - measured[i - 1].at <= longestGap ? `L${point}` : `M${point}h0`;
  }).join("");
}

// plot draws each series, a function of a sample, and marks the view changes.
export function plot(svg, state, { series, format, scale }) {
  const { width, height } = svg.getBoundingClientRect();
  const right = width - margin.right, bottom = height - margin.bottom;
  const age = state.now - (state.samples[0]?.at ?? state.now);
  const span = spans.find((s) => s >= age) ?? spans.at(-1);
  const samples = state.samples.filter((s) => state.now - s.at <= span);
  const { ticks, share } = scale(series.flatMap((value) => samples.map(value)).filter((v) => v !== null));
  const x = (at) => right - (right - margin.left) * (state.now - at) / span;
  const y = (value) => bottom - (bottom - margin.top) * share(value);

  const parts = ticks.flatMap((value) => [
    shape("line", { class: "grid", x1: margin.left, x2: right, y1: y(value), y2: y(value) }),
    shape("text", { x: margin.left - 8, y: y(value) + 4, "text-anchor": "end" }, value ? format(value) : "0"),
  ]);
  parts.push(
    shape("text", { x: margin.left, y: height - 3 }, `${span / 60e3} min ago`),
    shape("text", { x: right, y: height - 3, "text-anchor": "end" }, "now"),
  );
  let labelled = -Infinity;
  for (const change of state.changes.filter((c) => state.now - c.at <= span)) {
    const at = x(change.at);
    parts.push(shape("line", { class: "change", x1: at, x2: at, y1: margin.top, y2: bottom }));
    if (at - labelled < 56) continue;
    labelled = at;
    const label = change.cause === "start" && change.epoch > 1 ? `epoch ${change.epoch}` : `view ${change.view}`;
    parts.push(shape("text", { x: Math.min(at, right - 24), y: 10, "text-anchor": "middle" }, label));
  }
  const lines = series.map((value, i) => shape("path", { class: `line series${i}`, d: path(samples, value, x, y) }));
  svg.replaceChildren(...parts, ...lines.reverse());
}
