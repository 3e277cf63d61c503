// Every page works without this. It adds the Print button, and keeps marked parts of a page fresh.
"use strict";

const CALM_MS = 3000;
let lastTouched = 0;
for (const kind of ["pointermove", "pointerdown", "keydown"]) {
  addEventListener(kind, () => (lastTouched = Date.now()), true);
}

for (const button of document.querySelectorAll("[data-print]")) {
  button.hidden = false;
  button.addEventListener("click", () => print());
}

// An action reads the server afresh, which takes a while.
addEventListener("submit", (event) => event.submitter?.setAttribute("aria-busy", "true"));
addEventListener("pageshow", () => {
  for (const button of document.querySelectorAll("[aria-busy]")) button.removeAttribute("aria-busy");
});

// Rows must not shift under somebody who is typing, or about to press a button.
function isInUse(part) {
  const isTyped = [...part.querySelectorAll("input")].some((input) => input.value !== input.defaultValue);
  return isTyped || Date.now() - lastTouched < CALM_MS || part.querySelector("[aria-busy]") !== null;
}

// Names an element by its row and its place in it, which outlasts a refresh.
function pathOf(element, part) {
  const row = element.closest("[id]");
  const within = row && part.contains(row) ? row : part;
  return { id: within.id, place: [...within.querySelectorAll(element.tagName)].indexOf(element), tag: element.tagName };
}

function find(path, part) {
  return (path.id ? document.getElementById(path.id) : part)?.querySelectorAll(path.tag)[path.place];
}

async function refresh(part) {
  const answer = await fetch(part.dataset.from, { headers: { Accept: "text/html" } });
  if (answer.redirected) return location.assign(answer.url);
  const page = new DOMParser().parseFromString(await answer.text(), "text/html");
  const fresh = page.querySelector("[data-refresh]");
  if (!fresh) throw new Error(answer.statusText);
  if (isInUse(part)) return;
  const opened = [...part.querySelectorAll("details[open]")].map((one) => pathOf(one, part));
  const focused = part.contains(document.activeElement) && pathOf(document.activeElement, part);
  part.replaceChildren(...fresh.childNodes);
  for (const path of opened) find(path, part)?.setAttribute("open", "");
  if (focused && focused.id) find(focused, part)?.focus({ preventScroll: true });
}

function warn(part) {
  if (part.querySelector(".lost")) return;
  const notice = Object.assign(document.createElement("p"), { className: "notice bad lost", role: "alert" });
  notice.textContent = "Fractio does not answer, so this page may be out of date.";
  part.prepend(notice);
}

for (const part of document.querySelectorAll("[data-refresh]")) {
  setInterval(() => document.hidden || refresh(part).catch(() => warn(part)), 1000 * part.dataset.refresh);
}
