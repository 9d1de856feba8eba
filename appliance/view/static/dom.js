// The only way that text gets into the page: as text.

export const byId = (id) => document.getElementById(id);

export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

/** A row is {cells: [[tag, text], ...], level?, bus?, time?, marks?}.
 * What has not changed is left, so it can be clicked. */
export function setRows(id, tag, rows) {
  const parent = byId(id);
  while (parent.children.length > rows.length) parent.lastChild.remove();
  rows.forEach((row, place) => {
    const element = parent.children[place] ?? parent.appendChild(document.createElement(tag));
    element.className = row.level ?? "";
    for (const key of ["bus", "time", "marks"]) {
      if (row[key] === undefined) delete element.dataset[key];
      else element.dataset[key] = row[key];
    }
    element.tabIndex = Object.keys(element.dataset).length ? 0 : -1;
    setCells(element, row.cells);
  });
}

function setCells(element, cells) {
  if (cells.map(([tag]) => tag).join() !== [...element.children].map((cell) => cell.localName).join()) {
    element.replaceChildren(...cells.map(([tag]) => document.createElement(tag)));
  }
  cells.forEach(([, text], place) => {
    if (element.children[place].textContent !== text) element.children[place].textContent = text;
  });
}

export function showTip(event, text) {
  const tip = byId("tip");
  tip.hidden = !text;
  event.target.classList.toggle("pointing", Boolean(text));
  if (!text) return;
  tip.textContent = text;
  tip.style.left = `${Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 4)}px`;
  tip.style.top = `${Math.min(event.clientY + 14, innerHeight - tip.offsetHeight - 4)}px`;
}
