"use strict";
// A table shows its first rows without this script. With it, all rows can be sorted, searched and shown.
const MISSING = "-";
const LONG_TEXT = 28;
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
    else keyed.push([numeric ? parseFloat(text.replaceAll(",", "")) : text, row]);
  }
  const compare = numeric ? (a, b) => (a > b) - (a < b) : collator.compare;
  keyed.sort((a, b) => sign * compare(a[0], b[0]));
  return keyed.map((pair) => pair[1]).concat(missing);
}

function enliven(box) {
  const all = JSON.parse(box.querySelector("script").textContent);
  const heads = [...box.querySelectorAll("th")];
  const numeric = heads.map((head) => head.classList.contains("number"));
  const body = box.querySelector("tbody");
  const tools = Object.assign(document.createElement("span"), { className: "tools" });
  const search = make("input", { type: "search", placeholder: "Find rows", ariaLabel: "Find rows" }, tools);
  const more = make("button", { type: "button", textContent: "Show more" }, tools);
  let rows = all;
  let visible = body.rows.length;

  function draw() {
    const word = search.value.trim().toLowerCase();
    const found = word ? rows.filter((row) => row.some((text) => text.toLowerCase().includes(word))) : rows;
    body.replaceChildren();
    for (const row of found.slice(0, visible)) {
      const line = body.insertRow();
      row.forEach((text, column) => {
        const className = numeric[column] ? "number" : text.length > LONG_TEXT ? "long" : "";
        make("td", { textContent: text, className }, line);
      });
    }
    more.disabled = found.length <= visible;
    const [some, total] = [body.rows.length, found.length].map((count) => count.toLocaleString("en"));
    const noun = (word ? "matching " : "") + (found.length === 1 ? "row" : "rows");
    box.querySelector(".count").textContent = `${some === total ? "" : some + " of "}${total} ${noun}.`;
  }

  heads.forEach((head, column) => {
    head.title = "Sort by this column";
    head.addEventListener("click", () => {
      const rising = head.getAttribute("aria-sort") !== "ascending";
      heads.forEach((other) => other.removeAttribute("aria-sort"));
      head.setAttribute("aria-sort", rising ? "ascending" : "descending");
      rows = sorted(all, column, numeric[column], rising ? 1 : -1);
      draw();
    });
  });
  search.addEventListener("input", draw);
  more.addEventListener("click", () => {
    visible += Math.max(MORE_ROWS, visible);
    draw();
  });
  if (all.length > visible) box.querySelector(".extent").prepend(tools);
}

document.querySelectorAll(".table").forEach(enliven);
