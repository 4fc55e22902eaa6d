"use strict";
// Draws the panels that curves.py packs. Text enters the page only as text nodes.

const LEVELS = 254;
// Lines, spans and marks are pairs of a class in the style sheet and a name for the legend.
const KINDS = {
  correlation: {
    y_label: "Correlation (r)",
    lines: [["ceiling", "Noise ceiling"], ["measured", "Cross-context correlation"], ["predicted", "Prediction"]],
    span: ["segment", "Shared segment"],
  },
  window: {
    title: "Integration window",
    y_label: "Weight (1/s)",
    lines: [["predicted", null]],
    span: ["extent", "Width"],
    mark: ["mark", "Center"],
  },
  kernel: { title: "Response function", wide: true, lines: [["measured", null]] },
  spectrum: {
    title: "Spectrum",
    x_label: "Frequency (Hz)",
    y_label: "Power (dB)",
    wide: true,
    log: true,
    lines: [["measured", null], ["predicted", null]],
  },
  autocorrelation: {
    title: "Autocorrelation",
    y_label: "Correlation (r)",
    wide: true,
    lines: [["measured", "Measured"], ["predicted", "Prediction"]],
    mark: ["mark", "Timescale"],
  },
};

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function ticks(low, high, most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (power * factor) <= most);
  const found = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) found.push(Number((n * step).toPrecision(6)));
  return found;
}

// On a logarithmic axis, places are exponents of ten.
function logTicks(low, high) {
  const found = [];
  for (let n = Math.floor(low); n <= high; n++) found.push(...[1, 2, 5].map((digit) => n + Math.log10(digit)));
  return found.filter((x) => x >= low && x <= high);
}

function tickLabel(value) {
  const plain = value === 0 || (Math.abs(value) >= 1e-3 && Math.abs(value) < 1e5);
  return (plain ? String(value) : value.toExponential()).replace("-", "−");
}

function unpacked(line, [low, high]) {
  return Array.from(atob(line), (character) => {
    const level = character.charCodeAt(0);
    return level > LEVELS ? NaN : low + ((high - low) * level) / LEVELS;
  });
}

function chart(panel) {
  const kind = KINDS[panel.kind];
  const [width, height] = kind.wide ? [720, 360] : [284, 212];
  const [left, right, top, bottom] = [kind.wide ? 70 : 50, width - 14, 24, height - 38];
  const margin = 0.04 * (panel.y[1] - panel.y[0]) || 1;
  const [first, last, low, high] = [...panel.x, panel.y[0] - margin, panel.y[1] + margin];
  const across = (x) => left + (right - left) * Math.min(Math.max((x - first) / (last - first), 0), 1);
  const up = (y) => bottom - ((bottom - top) * (y - low)) / (high - low);
  const title = panel.title ?? kind.title;
  const figure = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title });
  const stroke = (look, d) => figure.append(svg("path", { class: `line ${look}`, d }));
  const write = (text, attributes) => figure.append(svg("text", attributes, text));
  figure.classList.toggle("wide", Boolean(kind.wide));

  if (panel.span) {
    const [from, to] = panel.span.map(across);
    figure.append(svg("rect", { class: kind.span[0], x: from, y: top, width: to - from, height: bottom - top }));
  }
  if (!kind.log) stroke("zero", `M${left},${up(0)}H${right}`);
  stroke("axis", `M${left},${top}V${bottom}H${right}`);
  for (const x of kind.log ? logTicks(first, last) : ticks(first, last, kind.wide ? 10 : 5)) {
    stroke("axis", `M${across(x)},${bottom}v4`);
    write(tickLabel(kind.log ? Number((10 ** x).toPrecision(1)) : x), { x: across(x), y: bottom + 16 });
  }
  for (const y of ticks(low, high, 6)) {
    stroke("axis", `M${left},${up(y)}h-4`);
    write(tickLabel(y), { class: "end", x: left - 6, y: up(y) + 4 });
  }
  panel.lines.forEach((line, index) => {
    const steps = unpacked(line, panel.y).map((y, at, all) => {
      const x = left + ((right - left) * at) / (all.length - 1);
      return Number.isNaN(y) ? "" : `${Number.isFinite(all[at - 1]) ? "L" : "M"}${x.toFixed(1)},${up(y).toFixed(1)}`;
    });
    stroke(kind.lines[index][0], steps.join(""));
  });
  if (Number.isFinite(panel.mark) && panel.mark >= first && panel.mark <= last) {
    stroke(kind.mark[0], `M${across(panel.mark)},${top}V${bottom}`);
  }
  write(title, { class: "title", x: (left + right) / 2, y: 15 });
  write(kind.x_label ?? "Lag (ms)", { x: (left + right) / 2, y: height - 7 });
  write(panel.y_label ?? kind.y_label, { transform: `translate(11,${(top + bottom) / 2}) rotate(-90)` });
  return figure;
}

function legend(panels) {
  const line = (look) => svg("path", { class: `line ${look}`, d: "M0,6H22" });
  const box = (look) => svg("rect", { class: look, width: 22, height: 12 });
  return [...new Set(panels.map((panel) => KINDS[panel.kind]))]
    .flatMap((kind) => [...kind.lines.map((own) => [line, own]), [box, kind.span], [line, kind.mark]])
    .filter(([, entry]) => entry?.[1])
    .map(([shape, [look, name]]) => html("li", {}, svg("svg", { class: "key", "aria-hidden": true }, shape(look)), name));
}
