// A page's whole state is the query of its address. Controls call `go`, and change nothing themselves.

export const asked = (key) => new URLSearchParams(location.search).get(key)

/** Return a URL with those of the query parameters that have a value. */
export function link(path, values) {
  const query = new URLSearchParams(Object.entries(values).filter(([, value]) => (value ?? "") !== ""))
  return query.size ? `${path}?${query}`.replaceAll("%3A", ":").replaceAll("%2C", ",") : path
}

/** Return the page's address with other parameters; null removes one. */
export const changed = (values) => link(location.pathname, { ...Object.fromEntries(new URLSearchParams(location.search)), ...values })

let lastGesture = null

/** Change the state, as a step that Back undoes. Consecutive changes with the same `gesture` are one step. */
export function go(values, gesture = null) {
  if (changed(values) === changed({})) return
  history[gesture && gesture === lastGesture ? "replaceState" : "pushState"](null, "", changed(values))
  lastGesture = gesture
  dispatchEvent(new Event("addresschange"))
}

addEventListener("popstate", () => {
  lastGesture = null
  dispatchEvent(new Event("addresschange"))
})

/** Show the state in a field. What the user is typing stays until the state changes. */
export function showIn(field, value) {
  if (field === document.activeElement && field.dataset.shown === String(value)) return
  field.dataset.shown = value
  if (field.value !== String(value)) field.value = value
}
