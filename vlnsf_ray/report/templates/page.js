"use strict";
// Sorting and filtering of the table. The page reads as well without them.
const table = document.getElementById("rows");
const rows = table ? [...table.tBodies[0].rows] : [];

function sortKey(cell) {
  if (cell.dataset.key) return Number(cell.dataset.key);
  const text = (cell.querySelector("summary") ?? cell).textContent.trim();
  return text === "–" ? null : text;
}

function sortBy(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const keyed = rows.map((row) => [sortKey(row.cells[heading.cellIndex]), row]);
  // Cells without a value go last, whichever the direction.
  keyed.sort(([a], [b]) => (a === null) - (b === null) || sign * ((a > b) - (a < b)));
  table.tBodies[0].replaceChildren(...keyed.map(([, row]) => row));
}

for (const button of document.querySelectorAll("#rows > thead button")) {
  button.addEventListener("click", () => sortBy(button.parentElement));
}

const texts = rows.map((row) => [...row.cells].map((c) => c.textContent).join(" ").toLowerCase());
document.getElementById("filter")?.addEventListener("input", (event) => {
  const words = event.target.value.toLowerCase().split(/\s+/).filter(Boolean);
  rows.forEach((row, place) => {
    row.hidden = !words.every((word) => texts[place].includes(word));
  });
  const shown = rows.filter((row) => !row.hidden).length;
  document.getElementById("shown").value = words.length ? `${shown} of ${rows.length}` : "";
});
