// Sorting, filtering and the heat map's readout. The page reads without any of it.
"use strict";

function sortBy(table, header) {
  const isNumber = header.classList.contains("number");
  const order = header.getAttribute("aria-sort");
  const descending = order ? order === "ascending" : isNumber;
  const key = (row) => {
    const cell = row.cells[header.cellIndex];
    return cell.dataset.value ?? cell.textContent;
  };
  const compare = isNumber ? (a, b) => key(a) - key(b) : (a, b) => key(a).localeCompare(key(b));
  const body = table.tBodies[0];
  body.append(...[...body.rows].sort(descending ? (a, b) => compare(b, a) : compare));
  for (const other of header.parentElement.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", descending ? "descending" : "ascending");
  table.parentElement.scrollTop = 0;
}

function makeSortable(table) {
  for (const header of table.querySelectorAll("th:not(.unsorted)")) {
    const button = document.createElement("button");
    button.append(...header.childNodes);
    header.append(button);
    header.addEventListener("click", () => sortBy(table, header));
  }
}

function makeFilters(form) {
  const rows = [...document.getElementById(form.dataset.table).tBodies[0].rows];
  const [text, edit, count] = form.elements;
  for (const name of [...new Set(rows.map((row) => row.dataset.edit))].sort()) {
    edit.add(new Option(name));
  }
  const update = () => {
    const sought = text.value.normalize().replaceAll("␣", " ");
    for (const row of rows) {
      const cells = [...row.querySelectorAll("[data-searched]")];
      const hasText = cells.some((cell) => cell.dataset.value.includes(sought));
      row.hidden = !hasText || (edit.value !== "" && edit.value !== row.dataset.edit);
    }
    count.value = `${rows.filter((row) => !row.hidden).length} of ${rows.length} rows`;
  };
  form.addEventListener("input", update);
  form.addEventListener("submit", (event) => event.preventDefault());
  form.hidden = false;
  update();
}

function makeReadable(table, readout) {
  const rows = table.tBodies[0].rows;
  const steps = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };
  let chosen = null;
  const choose = (cell) => {
    if (!cell?.title) return;
    chosen?.classList.remove("chosen");
    chosen = cell;
    cell.classList.add("chosen");
    readout.textContent = cell.title;
  };
  for (const name of ["pointerover", "click"]) {
    table.addEventListener(name, (event) => choose(event.target.closest("td")));
  }
  table.tabIndex = 0;
  table.addEventListener("focus", () => choose(chosen ?? rows[0].cells[1]));
  table.addEventListener("keydown", (event) => {
    if (!(event.key in steps) || !chosen) return;
    const [down, right] = steps[event.key];
    choose(rows[chosen.parentElement.sectionRowIndex + down]?.cells[chosen.cellIndex + right]);
    event.preventDefault();
  });
}

document.querySelectorAll("table.sortable").forEach(makeSortable);
document.querySelectorAll("form.filters").forEach(makeFilters);
makeReadable(document.getElementById("heat-map"), document.getElementById("readout"));
