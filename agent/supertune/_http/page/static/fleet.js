// The list of superchannels: its filter, and holding its order while a row is being aimed at.

const AIMING_MS = 2000;

let filterText = "";
let aimedAt = -Infinity;

function applyFilter(view) {
  const terms = filterText.toLowerCase().split(/\s+/);
  const rows = [...view.querySelector("#rows").children];
  for (const row of rows) {
    const words = row.dataset.words.toLowerCase();
    row.hidden = !terms.every((term) => words.includes(term));
  }
  view.querySelector("#no-match").hidden = !rows.length || rows.some((row) => !row.hidden);
}

/** Adjust a view that is about to be shown. */
export function prepareFleet(view) {
  const rows = view.querySelector("#rows");
  if (!rows) return;
  view.querySelector("#filter").value = filterText;
  applyFilter(view);
  const shown = document.getElementById("rows");
  if (shown && performance.now() - aimedAt < AIMING_MS) {
    const places = new Map([...shown.children].map((row, place) => [row.dataset.key, place]));
    const placeOf = (row) => places.get(row.dataset.key) ?? places.size;
    rows.replaceChildren(...[...rows.children].sort((a, b) => placeOf(a) - placeOf(b)));
  }
}

export function watchFleet() {
  document.addEventListener("input", ({ target }) => {
    if (target.id !== "filter") return;
    filterText = target.value;
    applyFilter(document);
  });
  document.addEventListener("pointermove", ({ target }) => {
    if (target.closest?.("#rows")) aimedAt = performance.now();
  });
  document.addEventListener("keydown", (event) => {
    const filter = document.getElementById("filter");
    if (event.key !== "/" || !filter || event.target.matches("input")) return;
    event.preventDefault();
    filter.focus();
  });
}
