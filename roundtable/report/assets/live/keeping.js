// Keeps the user's place in the panel while it is built again.

/** Returns what tells a control from others, and stays the same when the control is made anew. */
function controlKey(control) {
  const row = control.closest("tr")?.cells[0].textContent;
  return control.id || (control.matches("summary") ? "summary" : `${row} ${control.textContent}`);
}

/** Calls `rebuild`, and then restores the scrolling, focus, filter, folds and picked path. */
function keepingPlace(rebuild) {
  const [panel, details] = [byId("panel"), byId("details")];
  const all = (selector) => [...details.querySelectorAll(selector)];
  const { scrollTop } = panel;
  const focused = document.activeElement;
  const focusKey = details.contains(focused) && controlKey(focused);
  const { value: filtered, selectionStart, selectionEnd } = byId("filter") ?? {};
  const folds = all("details").map(({ open }) => open);
  const paths = all(".path").length;
  const singled = details.querySelector(".path[aria-pressed=true]")?.textContent;

  rebuild();

  all("details").forEach((fold, index) => (fold.open = folds[index] ?? fold.open));
  while (all(".path").length < paths && byId("more")?.hidden === false) byId("more").click();
  all(".path")
    .find(({ textContent }) => textContent === singled)
    ?.click();
  const filter = byId("filter");
  if (filter && filtered) {
    filter.value = filtered;
    filter.setSelectionRange(selectionStart, selectionEnd);
    filter.oninput();
  }
  all("button, input, summary")
    .find((control) => controlKey(control) === focusKey)
    ?.focus({ preventScroll: true });
  panel.scrollTop = scrollTop;
}
