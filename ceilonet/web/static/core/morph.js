// The update of elements in place, which keeps the focus and the scroll positions.

const identity = (node) => node.id || node.dataset?.key || node.getAttribute?.("href")

function update(old, fresh) {
  if (old.isEqualNode(fresh)) return
  if (old.nodeName !== fresh.nodeName || old.nodeType !== Node.ELEMENT_NODE) return old.replaceWith(fresh)
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name)
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value)
  updateChildren(old, fresh)
}

function updateChildren(old, fresh) {
  const [before, after] = [[...old.childNodes], [...fresh.childNodes]]
  before.forEach((node, at) => (after[at] ? update(node, after[at]) : node.remove()))
  old.append(...after.slice(before.length))
}

/** Give `place` the content of `fresh`. If the focused control moves, as in a sorted table, the focus follows it. */
export function morph(place, fresh) {
  const key = place.contains(document.activeElement) && identity(document.activeElement)
  updateChildren(place, fresh)
  if (!key || identity(document.activeElement) === key) return
  const controls = [...place.querySelectorAll("a, button, [tabindex]")]
  controls.find((control) => identity(control) === key)?.focus({ preventScroll: true })
}

/** Give `place` markup from one of the server's templates, which have escaped all data. */
export function fill(place, markup) {
  morph(place, Object.assign(document.createElement("template"), { innerHTML: markup }).content)
}
