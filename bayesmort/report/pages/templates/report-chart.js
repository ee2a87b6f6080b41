"use strict";

// The codes of bayesmort.report.view.Status.
const [FINAL, ADJUSTED, LOW, WITHHELD, BLANK] = [0, 1, 2, 3, 4];
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const DAY = 864e5;

// Children given as strings become text nodes, so no label is ever read as markup.
function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS(document.querySelector(".patterns").namespaceURI, tag), attributes, children);

function number(value, decimals = 0) {
  if (!Number.isFinite(value)) return "–";
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  const text = Math.abs(value).toLocaleString("en-GB", digits);
  return value < 0 && /[1-9]/.test(text) ? `−${text}` : text;
}

// Round numbers that enclose the values.
function valueTicks(values) {
  const known = values.filter(Number.isFinite);
  const least = known.length ? Math.min(...known) : 0;
  const most = Math.max(...known, least + 1);
  const rough = (most - least) / 6;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => size >= rough);
  const first = Math.floor(least / step);
  return Array.from({ length: Math.ceil(most / step) - first + 1 }, (_, i) => (first + i) * step);
}

const monthStart = (month) => Date.UTC(Math.floor(month / 12), month % 12);

// At most about `room` pairs of a time and its label.
function timeTicks(times, from, to, room, unit) {
  if (unit === "year") {
    // A year is drawn at its last day, so its tick is there too.
    const step = [1, 2, 5, 10, 20, 50].find((n) => times.length / n <= room) ?? 100;
    const years = times.map((time) => [time, new Date(time).getUTCFullYear()]);
    return years.filter(([, year]) => year % step === 0).map(([time, year]) => [time, `${year}`]);
  }
  const isMonthly = unit === "month";
  const months = (to - from) / DAY / 30.4;
  const stride = [1, 2, 3, 4, 6, 12, 24, 60, 120].find((n) => months / n <= room) ?? 600;
  let days = times.filter((_, i) => i % Math.ceil(times.length / room) === 0);
  if (isMonthly) {
    // A month is drawn at its last day, where a tick on the next first would misname it.
    const monthOf = (day) => day.getUTCFullYear() * 12 + day.getUTCMonth();
    days = times.filter((time) => monthOf(new Date(time)) % stride === 0);
  } else if (months >= 3) {
    days = [];
    for (let n = new Date(from).getUTCFullYear() * 12; monthStart(n) <= to; n++) {
      const time = monthStart(n);
      if (n % stride === 0 && time >= from) days.push(time);
    }
  }
  return days.map((time, i) => {
    const day = new Date(time), year = day.getUTCFullYear(), month = MONTHS[day.getUTCMonth()];
    if (stride >= 12) return [time, `${year}`];
    const isNewYear = i === 0 || new Date(days[i - 1]).getUTCFullYear() !== year;
    return [time, `${months < 3 && !isMonthly ? `${day.getUTCDate()} ` : ""}${month}${isNewYear ? ` ${year}` : ""}`];
  });
}

// The runs of consecutive indices below `count` that pass a test.
function runs(count, test) {
  const found = [];
  for (let i = 0; i < count; i++) {
    if (!test(i)) continue;
    if (i === 0 || !test(i - 1)) found.push([]);
    found.at(-1).push(i);
  }
  return found;
}

function mark(status, x, y) {
  const name = `status-${status}`;
  if (status === LOW) return svg("path", { class: name, d: `M${x} ${y - 5}l5 9h-10z` });
  return svg("circle", { class: name, cx: x, cy: y, r: status === ADJUSTED ? 3 : 2 });
}

// Draw into a figure that is already on the page. The first of `chart.layers` is the estimate, whose
// periods are marked by status; each layer has a name, values and perhaps lower and upper limits.
function drawChart(figure, chart, data) {
  const { layers, status } = chart, count = status.length;
  const times = data.dates.map((date) => Date.parse(date));
  const half = (data.periodDays / 2) * DAY;
  const [from, to] = [times[0] - half, times.at(-1) + half];
  const shown = layers.flatMap(({ values, lower = [], upper = [] }) => [...values, ...lower, ...upper]);
  const ticks = valueTicks(chart.hasZero ? [0, ...shown] : shown);
  const tickLabels = ticks.map((tick) => number(tick, ticks[1] - ticks[0] < 1 ? 1 : 0));
  const width = figure.clientWidth, height = width > 700 ? 300 : 240;
  const [left, right] = [12 + 7.5 * Math.max(...tickLabels.map((text) => text.length)), width - 8];
  const [top, bottom] = [10, height - 26];
  const x = (time) => left + ((right - left) * (time - from)) / (to - from);
  const y = (value) => bottom - ((bottom - top) * (value - ticks[0])) / (ticks.at(-1) - ticks[0]);
  const points = (run, values) => run.map((i) => `${x(times[i])},${y(values[i])}`).join(" ");

  const picture = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": chart.title });
  const keys = new Map(), block = (name) => svg("rect", { class: name, width: 20, height: 12 });
  ticks.forEach((tick, i) => picture.append(
    svg("path", { class: tick === 0 && chart.hasZero ? "zero" : "grid", d: `M${left} ${y(tick)}H${right}` }),
    svg("text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, tickLabels[i]),
  ));
  const room = Math.max(Math.floor((right - left) / 68), 2);
  for (const [time, label] of timeTicks(times, from, to, room, data.unit)) {
    const at = Math.min(x(time), width - 3.8 * label.length);
    picture.append(
      svg("path", { class: "zero", d: `M${x(time)} ${bottom}v4` }),
      svg("text", { x: at, y: height - 8, "text-anchor": "middle" }, label),
    );
  }

  const lines = [];
  layers.forEach(({ name, values, lower, upper }, index) => {
    const look = index ? " plain" : "";
    keys.set(name, [
      ...(lower ? [block(`band${look}`)] : []),
      svg("path", { class: `line${look}`, d: "M0 6H20" }),
    ]);
    for (const run of runs(count, (i) => Number.isFinite(lower?.[i] + upper?.[i]))) {
      const [i] = run;
      picture.append(run.length > 1
        ? svg("polygon", { class: `band${look}`, points: `${points(run, lower)} ${points([...run].reverse(), upper)}` })
        : svg("path", { class: `band${look}`, d: `M${x(times[i]) - 3} ${y(lower[i])}h6V${y(upper[i])}h-6z` }));
    }
    for (const run of runs(count, (i) => Number.isFinite(values[i]))) {
      lines.unshift(run.length > 1
        ? svg("polyline", { class: `line${look}`, points: points(run, values) })
        : svg("path", { class: `line${look}`, d: `M${x(times[run[0]]) - 2.5} ${y(values[run[0]])}h5` }));
    }
  });
  picture.append(...lines);

  const estimate = layers[0].values, isCrowded = (right - left) / count < 4;
  for (const kind of [FINAL, ADJUSTED, LOW]) {
    estimate.forEach((value, i) => {
      if (status[i] !== kind || !Number.isFinite(value) || (kind === FINAL && isCrowded)) return;
      picture.append(mark(kind, x(times[i]), y(value)));
      keys.set(data.statusLabels[kind], [mark(kind, 10, 6)]);
    });
  }
  for (const kind of [WITHHELD, BLANK]) {
    for (const run of runs(count, (i) => status[i] === kind)) {
      const [start, stop] = [x(times[run[0]] - half), x(times[run.at(-1)] + half)];
      picture.prepend(svg("rect", { class: `status-${kind}`, x: start, y: top, width: stop - start, height: bottom - top }));
      keys.set(data.statusLabels[kind], [block(`status-${kind}`)]);
    }
  }

  const cursor = svg("path", { class: "cursor" }), readout = html("div", { class: "readout" });
  picture.append(cursor);
  picture.onpointermove = picture.onpointerdown = (event) => {
    const i = Math.max(0, Math.min(count - 1, Math.floor((count * (event.offsetX - left)) / (right - left))));
    const format = (value) => number(value, chart.decimals);
    const parts = layers.filter(({ values }) => Number.isFinite(values[i])).map(({ short, values, lower, upper }) =>
      `${short} ${format(values[i])}${lower?.[i] < upper?.[i] ? ` (${format(lower[i])} to ${format(upper[i])})` : ""}`);
    cursor.setAttribute("d", `M${x(times[i])} ${top}V${bottom}`);
    readout.textContent = [data.dates[i], ...parts, ...(status[i] ? [data.statusLabels[status[i]]] : [])].join(" · ");
  };
  const legend = [...keys].map(([name, key]) => html("span", {}, svg("svg", { width: 20, height: 12 }, ...key), name));
  figure.replaceChildren(html("figcaption", {}, chart.title), picture, html("div", { class: "legend" }, ...legend), readout);
}
