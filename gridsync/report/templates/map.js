// The map. Branches and buses of one colour share a path, so that the largest grid has a few dozen shapes.
// Users' text only ever enters the page as textContent.
const COLOURS = { plain: "#b4bcc5", bus: "#52606d", bad: "#d55e00", out: "#1f2933", built: "#009e73", found: "#0072b2" };
const MOST_LABELS = 130;
const REACH = 14; // pixels within which the pointer is on an element
const PRINTED = { width: 680, height: 460 }; // the most that a sheet has room for

function shape(tag, attributes, parent) {
  const made = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

// The branches, buses and generators, each with the points that it is drawn through.
function elementsOf(data) {
  const at = (node) => data.xy.slice(2 * node, 2 * node + 2);
  const named = (id, name) => ({ id, label: name ? `${id} "${name}"` : id, name });
  const edges = data.edges.map((names, index) => {
    const [start, end] = [at(data.ends[2 * index]), at(data.ends[2 * index + 1])];
    const middle = data.bows[index] ?? [(start[0] + end[0]) / 2, (start[1] + end[1]) / 2];
    return { ...named(...names), on: "edges", index, middle, points: [start, middle, end] };
  });
  const onNode = ([index, ...names]) => ({ ...named(...names), on: "nodes", index, middle: at(index), points: [at(index), at(index)] });
  const [buses, units] = [data.buses.map(onNode), data.units.map(onNode)];
  const byId = new Map();
  for (const each of [...edges, ...buses, ...units]) byId.set(each.id, [...(byId.get(each.id) ?? []), each]);
  // A cell has an id, perhaps with a name after it; several are joined by a plus.
  const one = (text) => byId.get(text) ?? byId.get(text.split(' "')[0]);
  const find = (text) => (text ? (one(text.includes(" + ") ? "" : text) ?? text.split(/ ?\+ ?/).flatMap((part) => one(part) ?? [])) : []);
  return { at, edges, buses, units, find };
}

function distance([x, y], [ax, ay], [bx, by]) {
  const [dx, dy] = [bx - ax, by - ay];
  const share = Math.max(0, Math.min(1, ((x - ax) * dx + (y - ay) * dy) / (dx * dx + dy * dy || 1)));
  return Math.hypot(x - ax - share * dx, y - ay - share * dy);
}

class GridMap {
  constructor(figure) {
    this.figure = figure;
    this.data = JSON.parse(figure.dataset.map);
    Object.assign(this, elementsOf(this.data), { layer: this.data.layers[0], marks: [] });
    const caption = figure.querySelector("figcaption");
    const add = (tag, properties) => figure.insertBefore(make(tag, properties, figure), caption);
    this.addTools(add("div", { className: "tools" }));
    const stage = add("div", { className: "stage" });
    this.svg = shape("svg", { role: "img", "aria-label": "Map of the grid", tabindex: 0 }, stage);
    [this.plan, this.drawing, this.overlay] = ["plan", "drawing", "overlay"].map((name) => shape("g", { class: name }, this.svg));
    this.tip = make("div", { className: "tip", hidden: true }, stage);
    this.key = add("p", { className: "key" });
    this.chosen = add("p", { className: "chosen", ariaLive: "polite" });
    this.listen();
    this.paint();
    this.reset();
  }

  addTools(tools) {
    const button = (textContent, ariaLabel, onclick) => make("button", { type: "button", textContent, ariaLabel, onclick }, tools);
    const choice = make("select", { ariaLabel: "Colour by", hidden: !this.layer }, tools);
    for (const layer of this.data.layers) make("option", { textContent: layer.name }, choice);
    choice.onchange = () => {
      this.layer = this.data.layers[choice.selectedIndex];
      this.paint();
      this.draw();
    };
    this.search = make("input", { type: "search", placeholder: "Find a bus or branch", ariaLabel: "Find on the map" }, tools);
    this.search.oninput = () => this.seek(this.search.value.trim());
    button("+", "Zoom in", () => this.zoom(1.6));
    button("−", "Zoom out", () => this.zoom(1 / 1.6));
    button("Reset", "Reset the map", () => {
      this.search.value = "";
      this.reset();
    });
    this.back = button("Back to the table", "Back to the table", () => this.origin.scrollIntoView({ block: "center" }));
  }

  listen() {
    const { svg } = this;
    const held = new Map();
    const place = (event) => {
      const box = svg.getBoundingClientRect();
      return [event.clientX - box.left, event.clientY - box.top];
    };
    svg.onpointerdown = (event) => {
      held.set(event.pointerId, place(event));
      svg.setPointerCapture(event.pointerId);
      this.hover(place(event));
    };
    svg.onpointerup = svg.onpointercancel = (event) => held.delete(event.pointerId);
    svg.onpointerleave = (event) => (this.tip.hidden ||= event.pointerType === "mouse");
    svg.onpointermove = (event) => {
      const [now, before] = [place(event), held.get(event.pointerId)];
      if (!before) return this.hover(now);
      held.set(event.pointerId, now);
      const other = [...held.values()].find((each) => each !== now);
      if (other) this.zoom(distance(now, other, other) / (distance(before, other, other) || 1), other);
      else this.pan(now[0] - before[0], now[1] - before[1]);
    };
    svg.ondblclick = (event) => this.zoom(2, place(event));
    // The wheel scrolls the page until the reader has clicked on the map.
    svg.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && document.activeElement !== svg) return;
      event.preventDefault();
      this.zoom(event.deltaY < 0 ? 1.25 : 0.8, place(event));
    }, { passive: false });
    svg.onkeydown = (event) => {
      const step = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[event.key];
      if (!step) return;
      event.preventDefault();
      this.pan(...step);
    };
    addEventListener("resize", () => this.draw());
    addEventListener("beforeprint", () => this.draw((this.printing = true)));
    addEventListener("afterprint", () => this.draw((this.printing = false)));
  }

  // The view is its centre, and the extent that it must hold. So it fits a window of any size.
  frame(points, least) {
    const range = (axis) => points.reduce(([low, high], point) => [Math.min(low, point[axis]), Math.max(high, point[axis])], [Infinity, -Infinity]);
    const ranges = [range(0), range(1)];
    return { centre: ranges.map(([low, high]) => (low + high) / 2), extent: ranges.map(([low, high]) => Math.max(high - low, least)) };
  }

  reset() {
    this.whole ??= this.frame([...this.buses, ...this.edges].flatMap((each) => each.points), 1);
    const marks = this.data.findings.flatMap(([element, outage], index) =>
      this.find(element || outage).slice(0, 1).map((each) => ({ each, kind: element ? "bad" : "out", text: `${index + 1}. ${each.id}` })));
    for (const [bus, text] of this.data.sites) marks.push(...this.find(bus).map((each) => ({ each, kind: "found", text })));
    this.show(marks, "", null, this.whole);
  }

  show(marks, words, origin, view) {
    Object.assign(this, { marks, origin });
    this.chosen.textContent = words;
    this.back.hidden = !origin;
    const near = Math.max(...this.whole.extent) * Math.min(1, 6 / Math.sqrt(this.buses.length));
    if (view) this.view = structuredClone(view);
    else if (marks.length) this.view = this.buses.length <= 60 && origin !== undefined ? structuredClone(this.whole) : this.frame(marks.flatMap((mark) => mark.each.points), near / 2);
    this.draw();
  }

  seek(text) {
    if (!text) return this.reset();
    const [word, all] = [text.toLowerCase(), [...this.buses, ...this.edges, ...this.units]];
    const ids = [word, `bus:${word}`, word.replace(/\s*:\s*|\s+/, ":")]; // the sentences write "bus 15" too
    const exact = all.filter((each) => ids.includes(each.id.toLowerCase()) || each.name?.toLowerCase() === word);
    const found = exact.length ? exact : all.filter((each) => each.label.toLowerCase().includes(word));
    const marks = found.slice(0, 20).map((each) => ({ each, kind: "found", text: each.label }));
    const several = found.length ? `${found.length.toLocaleString("en")} matches${found.length > 20 ? ", 20 of them marked" : ""}.` : "Nothing on the map has this name.";
    this.show(marks, found.length === 1 ? this.describe(found[0]).join(" · ") : several);
  }

  pan(right, down) {
    this.view.centre = [this.view.centre[0] - right / this.scale, this.view.centre[1] - down / this.scale];
    this.draw();
  }

  zoom(factor, pixel = this.size.map((side) => side / 2)) {
    const longest = Math.max(...this.view.extent);
    factor = Math.min(Math.max(factor, longest / (2 * Math.max(...this.whole.extent))), Math.max(longest / 20, 1));
    const fixed = this.under(pixel);
    this.view.centre = this.view.centre.map((value, axis) => fixed[axis] + (value - fixed[axis]) / factor);
    this.view.extent = this.view.extent.map((side) => side / factor);
    this.draw();
  }

  under(pixel) {
    return pixel.map((value, axis) => this.view.centre[axis] + (value - this.size[axis] / 2) / this.scale);
  }

  pixel(point) {
    return point.map((value, axis) => (value - this.view.centre[axis]) * this.scale + this.size[axis] / 2);
  }

  describe(each) {
    const values = this.data.layers.filter((layer) => layer.on === each.on && layer.values[each.index] !== null);
    return [each.label, ...values.map((layer) => `${layer.name}: ${layer.values[each.index]}${/^\w/.test(layer.unit) ? " " : ""}${layer.unit}`)];
  }

  hover(pixel) {
    const point = this.under(pixel);
    let [nearest, least] = [null, REACH / this.scale];
    for (const each of [...this.buses, ...this.edges]) {
      const [start, middle, end] = each.points;
      // A bus wins over the branches that end at it.
      const away = end ? Math.min(distance(point, start, middle), distance(point, middle, end)) + 6 / this.scale : distance(point, start, start);
      if (away < least) [nearest, least] = [each, away];
    }
    this.tip.hidden = !nearest;
    if (!nearest) return;
    this.tip.textContent = this.describe(nearest).join("\n");
    this.tip.style.left = `${Math.max(0, Math.min(pixel[0] + 12, this.size[0] - this.tip.offsetWidth))}px`;
    this.tip.style.top = `${Math.max(0, pixel[1] - this.tip.offsetHeight - 8)}px`;
  }

  line(elements, stroke, width, parent, more = {}) {
    const d = elements.map((each) => `M${each.points.join("L")}`).join("");
    if (d) shape("path", { d, stroke, "stroke-width": width, ...more }, parent);
  }

  paint() {
    const { layer, data, drawing } = this;
    const width = Math.min(Math.max(16 / Math.sqrt(this.buses.length), 0.6), 2.4);
    const colours = [COLOURS.plain, ...data.shades, COLOURS.bad];
    const shade = (each) => {
      const value = layer?.on === each.on ? layer.values[each.index] : null;
      if (value === null) return 0;
      if (layer.limit !== null && value > layer.limit) return colours.length - 1;
      const share = Math.max(0, Math.min(1, (value - layer.low) / (layer.high - layer.low)));
      return 1 + Math.round(share * (data.shades.length - 1));
    };
    drawing.replaceChildren();
    for (const elements of [this.edges, this.buses]) {
      const groups = colours.map(() => []);
      for (const each of elements) groups[shade(each)].push(each);
      groups.forEach((group, at) => {
        if (elements === this.edges) this.line(group, colours[at], width * (at ? 0.9 + at / 14 : 0.7), drawing);
        else this.line(group, at ? colours[at] : COLOURS.bus, at ? 6.5 * width : (width > 0.6 ? 2.4 : 1.3) * width, drawing);
      });
    }
    this.plan.replaceChildren();
    const built = data.built.map((nodes) => ({ points: [nodes[0], nodes.at(-1)].map(this.at) }));
    this.line(built.filter((_, at) => data.built[at].length > 1), COLOURS.built, 13, this.plan, { opacity: 0.3 });
    this.line(built.filter((_, at) => data.built[at].length < 2), COLOURS.built, 24, this.plan, { opacity: 0.3 });
  }

  explain() {
    const { layer, key } = this;
    const entry = (before, background, after, className = "") => {
      const item = make("span", { textContent: before }, key);
      make("i", { className }, item).style.background = background;
      item.append(after);
    };
    const short = (value) => Number(value.toPrecision(3)).toLocaleString("en", { maximumSignificantDigits: 3 });
    key.replaceChildren();
    if (layer) {
      const [low, high] = [Math.min(layer.low, layer.high), Math.max(layer.low, layer.high)];
      const colours = `linear-gradient(to ${layer.low < layer.high ? "right" : "left"}, ${this.data.shades})`;
      const isCapped = layer.limit === null && layer.values.some((value) => value > 1.001 * high);
      entry(`${layer.name}${layer.unit && ` (${layer.unit})`} ${short(low)}`, colours, short(high) + (isCapped ? " or more" : ""), "scale");
      if (layer.limit !== null && layer.values.some((value) => value > layer.limit)) entry("", COLOURS.bad, `Above ${layer.limit}%`);
    }
    const has = (kind) => this.marks.some((mark) => mark.kind === kind);
    if (has("bad")) entry("", `${COLOURS.bad}77`, "Finding");
    if (has("out")) entry("", `repeating-linear-gradient(90deg, ${COLOURS.out} 0 4px, white 0 7px)`, "Outage");
    if (this.data.built.length) entry("", `${COLOURS.built}4d`, "To be built");
  }

  draw() {
    const { svg, overlay, view } = this;
    const box = svg.getBoundingClientRect();
    const narrowed = Math.min(PRINTED.width, PRINTED.height * Math.max(1, view.extent[0] / view.extent[1]));
    this.size = this.printing ? [narrowed, PRINTED.height] : [box.width || 600, box.height || 400];
    this.scale = Math.min(...view.extent.map((side, axis) => Math.max(this.size[axis] - 44, 40) / side));
    svg.setAttribute("viewBox", `0 0 ${this.size.join(" ")}`);
    svg.classList.toggle("zoomed", Math.max(...view.extent) < Math.max(...this.whole.extent));
    for (const group of [this.plan, this.drawing]) group.setAttribute("transform", `translate(${this.pixel([0, 0])}) scale(${this.scale})`);
    this.tip.hidden = true;
    overlay.replaceChildren();
    for (const { each, kind } of this.marks) {
      const drawn = [{ points: each.points.map((point) => this.pixel(point)) }];
      if (kind === "out" && each.on === "edges") {
        this.line(drawn, "white", 7, overlay);
        this.line(drawn, COLOURS.out, 3, overlay, { "stroke-dasharray": "2 6", class: kind });
      } else this.line(drawn, COLOURS[kind], each.on === "edges" ? 10 : 20, overlay, { opacity: 0.45, class: kind });
    }
    const inSight = (each) => this.pixel(each.middle).every((value, axis) => value > 0 && value < this.size[axis]);
    const [buses, taken] = [this.buses.filter(inSight), []];
    for (const { each, text } of this.marks) if (inSight(each)) this.label(each, text, taken, true);
    if (buses.length <= MOST_LABELS) for (const each of buses) this.label(each, each.id.slice(4) + (each.name && buses.length <= 25 ? ` "${each.name}"` : ""), taken, false);
    this.explain();
  }

  // A label takes the first corner that is free. That of a bus is dropped if none is.
  label(each, text, taken, isMark) {
    const textContent = text.length > 34 ? `${text.slice(0, 20)}…${text.slice(-13)}` : text;
    const [[x, y], width, gap] = [this.pixel(each.middle), textContent.length * (isMark ? 7 : 6.3), isMark ? 9 : 5];
    const corners = [[x + gap, y - gap], [x - gap - width, y - gap], [x + gap, y + gap + 9], [x - gap - width, y + gap + 9]];
    const inside = corners.filter(([left, base]) => left > 0 && left + width < this.size[0] && base > 10 && base < this.size[1]);
    const free = inside.find(([left, base]) => taken.every(([a, b, c]) => left > c || left + width < a || Math.abs(base - b) > 11));
    const corner = free ?? (isMark && (inside[0] ?? corners[0]));
    if (!corner) return;
    taken.push([...corner, corner[0] + width]);
    shape("text", { x: corner[0], y: corner[1], class: isMark ? "mark" : "" }, this.overlay).textContent = textContent;
  }
}

// A row as an object by the keys of its columns. The element in a table of outages is the outage.
function recordOf(box, cells) {
  box.keys ??= [...box.querySelectorAll("th")].map((head) => head.dataset.key);
  const row = Object.fromEntries(box.keys.map((key, at) => [key, cells[at] === MISSING ? "" : cells[at]]));
  if (box.dataset.key === "outages" && "element" in row) return { ...row, outage: row.element, element: "" };
  return { ...row, outage: row.outage ?? row.worst_outage };
}

// A row that stands for a case brings the violations of that case with it.
function violationsOf(box, row) {
  const list = box.closest("section").querySelector('.table[data-key="violations"]');
  if (!list || row.element || row.bus) return [];
  const bare = (text) => (text ?? "").replace(/ ".*?"(?= \+ |$)/g, "").replaceAll(" + ", "+");
  const isSame = (other) => bare(other.outage) === bare(row.outage) && ["scenario", "point"].every((key) => !(key in row && key in other) || other[key] === row[key]);
  return rowsOf(list).map((cells) => recordOf(list, cells)).filter(isSame);
}

function connect(map) {
  const marked = (text, kind, value) => map.find(text).map((each) => ({ each, kind, text: `${each.id} ${value ?? ""}`.trim() }));
  const offer = (target, action) => {
    target.addEventListener("click", (event) => !event.target.closest("a") && getSelection().isCollapsed && action(event));
    target.addEventListener("keydown", (event) => event.key === "Enter" && !event.target.closest("a") && action(event));
  };
  const reveal = (marks, words, origin) => {
    map.show(marks, marks.length ? words : `${words} It has no place on this map.`, origin);
    map.figure.scrollIntoView({ block: "nearest" });
  };
  document.querySelectorAll(".findings li").forEach((item, at) => {
    const [element, outage] = map.data.findings[at];
    if (!element && !outage) return;
    Object.assign(item, { className: "placed", tabIndex: 0, title: "Show on the map" });
    offer(item, () => reveal([...marked(outage, "out", "out"), ...marked(element, "bad")], item.firstChild.textContent, null));
  });
  for (const box of document.querySelectorAll(".table")) {
    const keys = [...box.querySelectorAll("th")].map((head) => head.dataset.key);
    if (!["element", "bus", "outage", "worst_outage", "critical_branch"].some((key) => keys.includes(key))) continue;
    const body = box.querySelector("tbody");
    const invite = () => [...body.rows].forEach((line) => Object.assign(line, { className: "placed", tabIndex: 0 }));
    invite();
    new MutationObserver(invite).observe(body, { childList: true });
    body.title = "Show on the map";
    offer(body, (event) => {
      const line = event.target.closest("tr");
      const row = recordOf(box, [...line.cells].map((cell) => cell.textContent));
      const [violations, bus] = [violationsOf(box, row), row.bus && `bus:${row.bus}`];
      const marks = [
        ...marked(row.outage, "out", "out"),
        ...marked(row.element, row.value ? "bad" : "found", row.value),
        ...marked(bus, "found"),
        ...marked(row.limit_element, "bad", "limits it"),
        ...violations.slice(0, 30).flatMap((each) => marked(each.element, "bad", each.value)),
      ];
      if (!violations.length && !row.element) marks.push(...marked(row.critical_branch, "found", "critical"));
      const words = [row.element || bus, row.value && `at ${row.value}`, row.outage && `without ${row.outage}`, row.scenario && `in “${row.scenario}”`, row.point && `at ${row.point}`];
      const count = violations.length ? `: ${violations.length} listed violation${violations.length > 1 ? "s" : ""}` : "";
      reveal(marks, `Shown: ${words.filter(Boolean).join(" ") || row.critical_branch}${count}.`, line);
    });
  }
}

if (document.getElementById("map")) connect(new GridMap(document.getElementById("map")));
