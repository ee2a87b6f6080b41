
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const totalRows = [...document.querySelectorAll("#totals tbody tr")];
const periodCount = data.dates.length;
let chosen = data.first;

// Arrays arrive as little-endian single-precision numbers in base 64.
function unpacked(bytes, first, count) {
  const own = Uint8Array.from(bytes.slice(4 * first, 4 * (first + count)), (byte) => byte.charCodeAt(0));
  const view = new DataView(own.buffer);
  return Array.from({ length: count }, (_, i) => view.getFloat32(4 * i, true));
}
const blocks = data.blocks.map((block) => atob(block));
const column = (name) => unpacked(blocks[data.columns[name]], chosen * periodCount, periodCount);
const statuses = () => Array.from(data.status[chosen], Number);
const hasBaseline = data.outcome === "excess";
const decimals = () => (column(hasBaseline ? "expected" : "adjusted").some((value) => value >= 100) ? 0 : 1);

function layer(short, quantity, hasLimits = true) {
  const limits = hasLimits ? { lower: column(`${quantity}_lower`), upper: column(`${quantity}_upper`) } : {};
  return { short, name: hasLimits ? `${short}, with ${data.interval}` : short, values: column(quantity), ...limits };
}

function cumulativeChart() {
  const excess = column(data.outcome), packed = data.runningLimits[chosen];
  let sum = 0, worst = FINAL;
  const values = excess.map((value) => (Number.isFinite(value) ? (sum += value) : NaN));
  const status = statuses().map((own, i) => (Number.isFinite(excess[i]) ? (worst = Math.max(worst, own)) : own));
  const running = { short: "Total", name: "Total (the interval of its end is stated above)", values };
  if (packed) {
    running.name = `Total, with ${data.interval}`;
    [running.lower, running.upper] = [0, 1].map((side) => unpacked(atob(packed), side * periodCount, periodCount));
  }
  return { title: `Cumulative ${hasBaseline ? "excess" : "adjusted"} deaths`, hasZero: true, layers: [running], status };
}

function drawCharts() {
  const deaths = layer(data.isAdjusted ? "Adjusted" : "Reported", "adjusted", data.isAdjusted);
  const reporting = { title: "Reported against adjusted deaths", layers: [deaths, layer("Reported", "reported", false)] };
  const charts = !hasBaseline ? [reporting, cumulativeChart()] : [
    { title: `Excess deaths per ${data.unit}`, hasZero: true, layers: [layer("Excess", "excess")] },
    { title: "Deaths against those expected", layers: [deaths, layer("Expected", "expected")] },
    cumulativeChart(),
    ...(data.isAdjusted ? [reporting] : []),
  ];
  const figures = charts.map(() => html("figure"));
  byId("charts").replaceChildren(...figures);
  charts.forEach((chart, i) => drawChart(figures[i], { status: statuses(), decimals: decimals(), ...chart }, data));
}

function tabulate() {
  const digits = decimals(), format = (value) => number(value, digits);
  const limits = (quantity) => {
    const upper = column(`${quantity}_upper`);
    return column(`${quantity}_lower`).map((lower, i) => (Number.isFinite(lower) ? `${format(lower)} to ${format(upper[i])}` : "–"));
  };
  const estimate = (name, quantity) => [[name, column(quantity).map(format)], [data.interval, limits(quantity)]];
  const shares = column("completeness").map((share) => (Number.isFinite(share) ? `${number(100 * share, 1)}%` : "–"));
  const columns = [
    ...(hasBaseline ? estimate("Excess", "excess") : []),
    ["Reported", column("reported").map(format)],
    ...(data.isAdjusted ? [["Complete", shares], ...estimate("Adjusted", "adjusted")] : []),
    ...(hasBaseline ? estimate("Expected", "expected") : []),
    ["Status", statuses().map((status) => data.statusLabels[status])],
  ];
  const row = (first, tag, cells) =>
    html("tr", {}, html("th", { class: "label" }, first), ...cells.map((cell) => html(tag, {}, cell)));
  byId("values").replaceChildren(
    html("thead", {}, row("Last day", "th", columns.map(([name]) => name))),
    html("tbody", {}, ...data.dates.map((date, i) => row(date, "td", columns.map(([, cells]) => cells[i])))),
  );
}

// Not every combination of labels need exist, so a new label keeps as many of the others as it can.
function nearestWith(stratum, label) {
  const shared = (labels) =>
    labels[stratum] === label ? labels.filter((own, i) => own === data.labels[chosen][i]).length : -1;
  const scores = data.labels.map(shared);
  return scores.indexOf(scores.reduce((best, score) => Math.max(best, score)));
}

const pickers = data.strata.flatMap((name, stratum) => {
  const labels = [...new Set(data.labels.map((own) => own[stratum]))];
  if (labels.length < 2) return [];
  const select = html("select", { "aria-label": name }, ...labels.map((label) => html("option", {}, label)));
  select.onchange = () => choose(nearestWith(stratum, labels[select.selectedIndex]));
  byId("picker").append(html("label", {}, name, select));
  return [() => (select.selectedIndex = labels.indexOf(data.labels[chosen][stratum]))];
});

function show(series) {
  chosen = series;
  pickers.forEach((update) => update());
  document.querySelector("tr[aria-current]")?.removeAttribute("aria-current");
  if (totalRows.length > 1) document.querySelector(`tr[data-series="${series}"]`).setAttribute("aria-current", "true");
  byId("chosen").textContent = data.findings[series];
  byId("remarks").textContent = data.remarks[series].map((index) => data.sentences[index]).join(" ");
  // Of a single series, the top of the page has said this already.
  byId("chosen").hidden = byId("remarks").hidden = totalRows.length === 1;
  drawCharts();
  tabulate();
}

// The address names the series, so that a link or a reload returns to it.
function choose(series) {
  show(series);
  history.replaceState(null, "", `#series-${series}`);
}

function followAddress() {
  const series = Number(location.hash.match(/^#series-(\d+)$/)?.[1]);
  if (!(series < totalRows.length)) return;
  show(series);
  byId("series").scrollIntoView();
}

function makeSortable(heading, position) {
  const key = (row) => {
    const text = row.cells[position].textContent;
    return position ? parseFloat(text.replaceAll(",", "").replace("−", "-")) : text;
  };
  const button = html("button", { type: "button" }, heading.textContent);
  heading.replaceChildren(button);
  button.onclick = () => {
    const before = heading.getAttribute("aria-sort");
    const sign = (before ? before === "descending" : position === 0) ? 1 : -1;
    document.querySelector("[aria-sort]")?.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const alphabet = new Intl.Collator("en", { numeric: true });
    const compare = (a, b) => (position ? isNaN(a) - isNaN(b) || sign * (a - b) || 0 : sign * alphabet.compare(a, b));
    const sorted = totalRows.map((row) => [key(row), row]).sort(([a], [b]) => compare(a, b));
    const body = totalRows[0].parentNode;
    body.replaceChildren();
    for (const [, row] of sorted) body.append(row);
  };
}

// Words match at their start, or "males" would also find the females.
function filterRows(query) {
  const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
  const starts = (text) => ` ${plain(text).replace(/[^\p{L}\p{N}]+/gu, " ")}`;
  const words = starts(query).split(" ").filter(Boolean);
  for (const row of totalRows) {
    const label = starts(row.cells[0].textContent);
    row.hidden = !words.every((word) => label.includes(` ${word}`));
  }
  const count = totalRows.filter((row) => !row.hidden).length;
  byId("matches").textContent = `${number(count)} of ${number(totalRows.length)} series`;
}

document.querySelectorAll(".scripted").forEach((element) => (element.hidden = false));
if (totalRows.length > 1) {
  document.querySelectorAll("#totals thead th").forEach(makeSortable);
  for (const row of totalRows) {
    row.cells[0].replaceChildren(html("a", { href: `#series-${row.dataset.series}` }, row.cells[0].textContent));
  }
  // Following the link that is already in the address fires no event.
  totalRows[0].parentNode.addEventListener("click", ({ target }) => {
    if (target.hash === location.hash) followAddress();
  });
}
if (byId("filter")) {
  byId("filter").oninput = ({ target }) => filterRows(target.value);
  filterRows("");
}
show(chosen);
followAddress();
addEventListener("hashchange", followAddress);
let drawnWidth = byId("charts").clientWidth;
addEventListener("resize", () => {
  if (drawnWidth !== byId("charts").clientWidth) drawCharts();
  drawnWidth = byId("charts").clientWidth;
});
