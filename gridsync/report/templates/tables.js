"use strict";
// A table shows its first rows without this script. With it, all rows can be sorted, searched and shown.
const MISSING = "-";
const MORE_ROWS = 200;
const collator = new Intl.Collator("en", { numeric: true });

function make(tag, properties, parent) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

// Rows without a value come last in both directions, and ties keep the report's own order.
function sorted(rows, column, numeric, sign) {
  const keyed = [];
  const missing = [];
  for (const row of rows) {
    const text = row[column];
    if (text === MISSING || text === "") missing.push(row);
    else keyed.push([numeric ? parseFloat(text.replaceAll(",", "").replace("∞", "Infinity")) : text, row]);
  }
  const compare = numeric ? (a, b) => (a > b) - (a < b) : collator.compare;
  keyed.sort((a, b) => sign * compare(a[0], b[0]));
  return keyed.map((pair) => pair[1]).concat(missing);
}

// The rows of a table, read when they are first needed so that a large page opens at once.
function rowsOf(box) {
  return (box.held ??= JSON.parse(box.querySelector("script").textContent));
}

function enliven(box) {
  const heads = [...box.querySelectorAll("th")];
  const numeric = heads.map((head) => head.classList.contains("number"));
  const body = box.querySelector("tbody");
  const tools = Object.assign(document.createElement("span"), { className: "tools" });
  const search = make("input", { type: "search", placeholder: "Find rows", ariaLabel: "Find rows" }, tools);
  const more = make("button", { type: "button", textContent: "Show more" }, tools);
  let rows;
  let visible = body.rows.length;

  function draw() {
    rows ??= rowsOf(box);
    const word = search.value.trim().toLowerCase();
    const found = word ? rows.filter((row) => row.some((text) => text.toLowerCase().includes(word))) : rows;
    body.replaceChildren();
    for (const row of found.slice(0, visible)) {
      const line = body.insertRow();
      row.forEach((text, column) => {
        const className = heads[column].className + (!numeric[column] && text.length > box.dataset.long ? " long" : "");
        make("td", { textContent: text, className }, line);
      });
    }
    more.disabled = found.length <= visible;
    const [some, total] = [body.rows.length, found.length].map((count) => count.toLocaleString("en"));
    const noun = (word ? "matching " : "") + (found.length === 1 ? "row" : "rows");
    box.querySelector(".count").textContent = `${some === total ? "" : some + " of "}${total} ${noun}.`;
  }

  heads.forEach((head, column) => {
    head.title = `Sort by this column (${head.dataset.key})`;
    head.addEventListener("click", () => {
      const rising = head.getAttribute("aria-sort") !== "ascending";
      heads.forEach((other) => other.removeAttribute("aria-sort"));
      head.setAttribute("aria-sort", rising ? "ascending" : "descending");
      rows = sorted(rowsOf(box), column, numeric[column], rising ? 1 : -1);
      draw();
    });
  });
  search.addEventListener("input", draw);
  more.addEventListener("click", () => {
    visible += Math.max(MORE_ROWS, visible);
    draw();
  });
  if (!box.querySelector(".count").textContent.includes(" of ")) tools.replaceChildren();
  if (box.querySelector("th.extra")) {
    const wide = make("button", { type: "button", textContent: "All columns", ariaPressed: "false" }, tools);
    wide.addEventListener("click", () => (wide.ariaPressed = box.classList.toggle("wide")));
  }
  if (tools.children.length) box.querySelector(".extent").prepend(tools);
}

document.querySelectorAll(".table").forEach(enliven);
