// Helpers for all pages. A page keeps its whole state in its URL, and inserts data as text, never as markup.

export const $ = (selector) => document.querySelector(selector)
export const all = (selector) => [...document.querySelectorAll(selector)]
export const embedded = () => JSON.parse($("#data").textContent)
export const asked = (key) => new URLSearchParams(location.search).get(key)
export const iso = (ms) => new Date(ms).toISOString().slice(0, 19) + "Z"
export const shown = (ms) => iso(ms).slice(0, 16).replace("T", " ")
export const rounded = (value) => String(Number(value.toPrecision(3)))
export const HOUR = 3600e3
/** The colour of each kind of event, as in site.css. */
export const EVENTS = { fog: "#f0e442", low_ceiling: "#2fd6a0", aerosol_layer: "#ff4fd8" }
const REFRESH = 30e3

/** Parse a time from the URL into milliseconds since 1970, or NaN. It is in UTC unless it has an offset. */
export function moment(text) {
  return Date.parse(/T[\d:.]+$/.test(text ?? "") ? text + "Z" : text)
}

/** Set the URL's query parameters; null removes one. With `step`, the browser's history gets a new entry. */
export function set(values, step = false) {
  const query = new URLSearchParams(location.search)
  for (const [key, value] of Object.entries(values)) {
    if (value === null || value === undefined || value === "") query.delete(key)
    else query.set(key, value)
  }
  history[step ? "pushState" : "replaceState"](null, "", `?${query}`.replaceAll("%3A", ":"))
}

/** Return a function that fetches a URL, and that gives null if it has been called again in the meantime. */
export function channel() {
  let newest = 0
  return async (url) => {
    const own = ++newest
    const answer = await fetch(url)
    const text = await answer.text()
    if (own !== newest) return null
    const json = answer.headers.get("Content-Type").includes("json")
    if (!answer.ok) throw new Error(json ? JSON.parse(text).error : answer.statusText)
    return json ? JSON.parse(text) : text
  }
}

export function element(tag, text, properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text, ...properties })
}

const fetchPage = channel()

/** Fetch the page again and replace its elements marked data-live. Return whether the page was updated. */
export async function refresh() {
  try {
    const text = await fetchPage(location.href)
    if (text === null) return false
    const page = new DOMParser().parseFromString(text, "text/html")
    for (const part of page.querySelectorAll("[data-live]")) {
      const old = document.getElementById(part.id)
      if (old && !old.isEqualNode(part)) old.replaceWith(part)
    }
    return true
  } catch (error) {
    const text = `This page is not up to date: ${error.message}.`
    $("#trouble").replaceChildren(element("p", text, { className: "down", role: "alert" }))
    return false
  }
}

/** Call `work` every 30 s while the page is visible, and whenever it becomes visible again. */
export function regularly(work) {
  const ifSeen = () => document.hidden || work()
  setInterval(ifSeen, REFRESH)
  document.addEventListener("visibilitychange", ifSeen)
}

export function settled(work, ms = 200) {
  let timer
  return () => {
    clearTimeout(timer)
    timer = setTimeout(work, ms)
  }
}

export function unpacked(text, Kind = Float32Array) {
  const letters = atob(text)
  const bytes = new Uint8Array(letters.length)
  for (let at = 0; at < bytes.length; at++) bytes[at] = letters.charCodeAt(at)
  return new Kind(bytes.buffer)
}

/** Return 128 colours of the Viridis palette, whose order colour-blind readers can also see. */
export const palette = () => Bokeh.Palettes.interp_palette(Bokeh.Palettes.Viridis.Viridis11, 128)
  .map(([red, green, blue]) => `rgb(${Math.round(red)},${Math.round(green)},${Math.round(blue)})`)

/** Return a legend entry: a patch with the given CSS background, between two labels. */
export function swatch(background, after, before = null) {
  const entry = element("span", before ?? "")
  const patch = element("i", "", { className: before === null ? "" : "ramp" })
  patch.style.background = background
  entry.append(patch, after)
  return entry
}

export const ramp = (low, high) => swatch(`linear-gradient(90deg,${palette()})`, high, low)

export function figure(options) {
  Bokeh.set_log_level("error")
  const made = Bokeh.Plotting.figure({ sizing_mode: "stretch_both", toolbar_location: null, ...options })
  made.grid.visible = false
  made.axis.axis_label_text_font_style = "normal"
  made.toolbar.logo = null
  return made
}

export function on(plot, event, work) {
  plot.js_event_callbacks = { ...plot.js_event_callbacks, [event]: [{ execute: work }] }
}
