// Makes an element like another by changing only what differs, so that focus, typing, selected
// text and scrolling all outlive a poll. `data-key` or `id` tells which child is which.

const keyOf = (node) => node.dataset?.key ?? (node.id || undefined);

export function morph(current, wanted) {
  const focused = document.activeElement;
  update(current, wanted);
  // Moving a row takes the focus out of it.
  if (focused?.isConnected && document.activeElement !== focused) {
    focused.focus({ preventScroll: true });
  }
}

function update(current, wanted) {
  if (current.isEqualNode(wanted)) return;
  if (current.nodeType !== Node.ELEMENT_NODE) {
    current.nodeValue = wanted.nodeValue;
    return;
  }
  for (const name of current.getAttributeNames()) {
    // What the reader has unfolded stays so.
    if (!wanted.hasAttribute(name) && name !== "open") current.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (current.getAttribute(name) !== value) current.setAttribute(name, value);
  }
  updateChildren(current, wanted);
}

function updateChildren(current, wanted) {
  const keyed = new Map();
  const unkeyed = new Map();
  for (const child of current.childNodes) {
    if (keyOf(child) !== undefined) keyed.set(keyOf(child), child);
    else if (unkeyed.has(child.nodeName)) unkeyed.get(child.nodeName).push(child);
    else unkeyed.set(child.nodeName, [child]);
  }
  const children = [...wanted.childNodes].map((model) => {
    const key = keyOf(model);
    const match = key === undefined ? unkeyed.get(model.nodeName)?.shift() : keyed.get(key);
    if (match?.nodeName !== model.nodeName) return model;
    update(match, model);
    return match;
  });
  const kept = new Set(children);
  for (const child of [...current.childNodes]) {
    if (!kept.has(child)) child.remove();
  }
  let next = current.firstChild;
  for (const child of children) {
    if (child === next) next = next.nextSibling;
    else current.insertBefore(child, next);
  }
}
