// Sorts and searches the table of triangles, and opens the view of one.

const table = document.getElementById("triangle-table"), body = table.tBodies[0];
const search = document.getElementById("search"), filter = document.getElementById("filter");
const views = [...document.querySelectorAll(".view")];
const viewOf = (row) => document.getElementById(`triangle-${Number(row.dataset.position) + 1}`);
const shownRows = () => [...body.rows].filter((row) => !row.hidden);
const words = new Map([...body.rows].map((row) => [row, searchable([...row.querySelectorAll(".text")].map((cell) => cell.textContent).join(" "))]));
const unpacking = new Map();
let openRow = null;

function searchable(text) {
  return text.toLowerCase().replaceAll("_", " ");
}

function narrow() {
  const wanted = searchable(search.value).split(/\s+/);
  const positions = filter.value && new Set(filter.selectedOptions[0].dataset.positions.split(" "));
  for (const [row, text] of words) {
    row.hidden = !wanted.every((word) => text.includes(word)) || Boolean(positions && !positions.has(row.dataset.position));
  }
  document.getElementById("count").textContent = `Showing ${shownRows().length} of ${words.size}.`;
  enableSteps();
}

// Text starts ascending and numbers descending. Empty cells always come last.
function sortBy(heading) {
  const isText = heading.classList.contains("text"), was = heading.getAttribute("aria-sort");
  const sign = (was ? was === "descending" : isText) ? 1 : -1;
  const compare = isText ? new Intl.Collator("en", { numeric: true }).compare : (a, b) => a - b;
  const keyed = [...body.rows].map((row) => {
    const text = row.cells[heading.cellIndex].textContent;
    return { row, empty: !text, key: isText ? text : parseFloat(text.replaceAll(",", "").replace("−", "-")) };
  });
  keyed.sort((a, b) => (a.empty || b.empty ? a.empty - b.empty : sign * compare(a.key, b.key)));
  body.replaceChildren(...keyed.map(({ row }) => row));
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  enableSteps();
}

// The packed text is HTML from the same escaping templates as the rest of the page.
async function unpack(view) {
  const bytes = Uint8Array.from(atob(view.dataset.packed), (character) => character.charCodeAt(0));
  view.innerHTML = await new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
}

async function openView(row, scroll) {
  const view = viewOf(row);
  openRow?.removeAttribute("aria-current");
  row.setAttribute("aria-current", "true");
  openRow = row;
  if (view.dataset.packed && !unpacking.has(view)) unpacking.set(view, unpack(view));
  await unpacking.get(view);
  if (openRow !== row) return;
  for (const other of views) other.classList.toggle("closed", other !== view);
  drawCharts(view);
  enableSteps();
  if (scroll) view.scrollIntoView();
}

function neighbour(button) {
  const rows = shownRows();
  return rows[rows.indexOf(openRow) + Number(button.dataset.step)];
}

function enableSteps() {
  for (const button of openRow ? viewOf(openRow).querySelectorAll("[data-step]") : []) button.disabled = !neighbour(button);
}

function followAddress() {
  const row = [...body.rows].find((each) => `#${viewOf(each).id}` === location.hash);
  if (row || !openRow) openView(row ?? body.rows[0], Boolean(row));
}

function visit(row) {
  if (location.hash === `#${viewOf(row).id}`) openView(row, true);
  else location.hash = viewOf(row).id;
}

document.addEventListener("click", ({ target }) => {
  const heading = target.closest("#triangle-table th"), row = target.closest("#triangle-table tbody tr");
  if (heading) sortBy(heading);
  else if (row) visit(row);
  else if (target.dataset.step) visit(neighbour(target));
  else if (target.dataset.finding) {
    [filter.value, search.value] = [target.dataset.finding, ""];
    narrow();
  }
});
search.addEventListener("input", narrow);
filter.addEventListener("change", narrow);
addEventListener("hashchange", followAddress);

let drawnWidth = innerWidth;
addEventListener("resize", () => {
  if (innerWidth !== drawnWidth) drawCharts(document);
  drawnWidth = innerWidth;
});

// Every plain view is drawn before the others are closed, since all of them are printed.
drawCharts(document);
narrow();
followAddress();
