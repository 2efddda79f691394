// Names reach the page only as text nodes. Sections were escaped when they were rendered.
const PAGE = 200;
const STATES = ["harm", "failed", "changed", "suspect", "warned", "ok"];
const AS_LIFT = { style: "percent", signDisplay: "exceptZero", maximumSignificantDigits: 2 };
const byId = (id) => document.getElementById(id);
const collator = new Intl.Collator(undefined, { numeric: true });
const entries = JSON.parse(byId("entries").textContent);
let order = { key: "rank", sign: 1 };
let shown = PAGE;

for (const entry of entries) {
  entry.state = STATES[entry.rank] + (entry.interim ? ", interim" : "");
  entry.text = `${entry.name} ${entry.state} ${entry.label ?? ""} ${entry.leader ?? ""} ${entry.note ?? ""}`.toLowerCase();
}
const sections = new Map(entries.filter((entry) => "section" in entry).map((entry) => [entry.name, entry.section]));
entries.sort((a, b) => collator.compare(a.name, b.name));
entries.forEach((entry, position) => (entry.position = position));

function compare(a, b) {
  const key = order.key === "name" ? "position" : order.key;
  if (key in a !== key in b) return key in a ? -1 : 1; // blanks come last either way
  const difference = typeof a[key] === "string" ? collator.compare(a[key], b[key]) : a[key] - b[key];
  return order.sign * difference || a.position - b.position;
}

function row(entry) {
  const tr = document.createElement("tr");
  const cell = (content, className) => Object.assign(tr.insertCell(), { className }).append(content);
  const link = Object.assign(document.createElement("a"), { href: `#${encodeURIComponent(entry.name)}`, textContent: entry.name });
  cell("section" in entry ? link : entry.name, "name");
  cell(entry.state, `state ${STATES[entry.rank]}`);
  cell(entry.label ?? "", entry.tone ? `badge ${entry.tone}` : "");
  cell(entry.leader ?? "", "leader");
  cell(entry.lift ?? "", "n");
  if (HAS_EXPECTED) cell(entry.expected?.toLocaleString("en", AS_LIFT) ?? "", "n expected");
  cell(entry.units?.toLocaleString() ?? "", "n units");
  cell(entry.note ?? "", "remarks");
  return tr;
}

function draw() {
  const words = byId("search").value.toLowerCase().split(/\s+/);
  const matches = entries.filter((entry) => words.every((word) => entry.text.includes(word))).sort(compare);
  byId("rows").replaceChildren(...matches.slice(0, shown).map(row));
  byId("count").textContent = `${matches.length.toLocaleString()} of ${entries.length.toLocaleString()}`;
  byId("more").hidden = matches.length <= shown;
  for (const button of document.querySelectorAll("th button")) {
    const direction = order.sign > 0 ? "ascending" : "descending";
    button.parentNode.setAttribute("aria-sort", button.dataset.key === order.key ? direction : "none");
  }
}

async function section(number) {
  const packed = document.getElementsByClassName("bundle")[Math.floor(number / SECTIONS_IN_A_BUNDLE)];
  const bytes = Uint8Array.from(atob(packed.textContent), (character) => character.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return (await new Response(stream).json())[number % SECTIONS_IN_A_BUNDLE];
}

function linkedName() {
  try {
    return decodeURIComponent(location.hash.slice(1));
  } catch {
    return undefined; // a link that was cut short
  }
}

async function route() {
  const number = sections.get(linkedName());
  const html = number === undefined ? undefined : await section(number);
  byId("section").innerHTML = html ?? "";
  byId("index").hidden = Boolean(html);
  byId("detail").hidden = !html;
  if (html) scrollTo(0, 0);
}

for (const button of document.querySelectorAll("th button")) {
  button.onclick = () => {
    order = { key: button.dataset.key, sign: order.key === button.dataset.key ? -order.sign : 1 };
    draw();
  };
}
byId("search").oninput = () => ((shown = PAGE), draw());
byId("more").onclick = () => ((shown += PAGE), draw());
addEventListener("hashchange", route);
draw();
route();
