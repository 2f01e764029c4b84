// What all plots share: their colours and legends, and how they follow the address. BokehJS draws them.

import { element, settled } from "./text.js"

/** The colour of each kind of event, as in site.css. */
export const EVENTS = { fog: "#f0e442", low_ceiling: "#2fd6a0", aerosol_layer: "#ff4fd8" }
export const INK = "#1b2430"
const ZOOM = 0.6 // Share of a range that remains after one press of the key +.
const LONGEST_PRESS = 60e3 // ms
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }

/** Return 128 colours of the Viridis palette, whose order colour-blind readers can also see. */
export const palette = () => Bokeh.Palettes.interp_palette(Bokeh.Palettes.Viridis.Viridis11, 128)
  .map(([red, green, blue]) => `rgb(${Math.round(red)},${Math.round(green)},${Math.round(blue)})`)

/** Return a legend entry: a patch with the given CSS background and Bokeh marker's shape, and its label. */
export function swatch(background, label, marker = "") {
  const entry = element("span", "")
  const patch = element("i", "", { className: marker && `marker ${marker}` })
  patch.style.setProperty("--fill", background)
  entry.append(patch, label)
  return entry
}

export function ramp(low, high) {
  const entry = swatch(`linear-gradient(90deg,${palette()})`, high)
  entry.firstChild.className = "ramp"
  entry.prepend(low)
  return entry
}

export function figure(options) {
  Bokeh.set_log_level("error")
  // Bokeh ignores a click or a drag that begins with a long press, which a slow hand or machine often makes.
  Bokeh.require("core/ui_gestures").UIGestures.press_threshold = LONGEST_PRESS
  const made = Bokeh.Plotting.figure({ sizing_mode: "stretch_both", toolbar_location: null, x_range: [0, 1], y_range: [0, 1], ...options })
  made.grid.visible = false
  made.axis.axis_label_text_font_style = "normal"
  for (const axis of made.below) axis.major_label_policy = new Bokeh.NoOverlap({ min_distance: 8 })
  made.toolbar.logo = null
  made.toolbar.active_scroll = made.toolbar.tools.find((tool) => tool instanceof Bokeh.WheelZoomTool) ?? null
  if (options.x_axis_type === "datetime") {
    made.min_border_right = 20 // Room for the last label, which is otherwise pushed against its neighbour.
    Object.assign(made.below[0].formatter, { minutes: "%H:%M", hourmin: "%H:%M", hours: "%H:%M", days: "%d %b", months: "%b %Y" })
  }
  return made
}

/** Add a glyph to a plot, and return its source. `columns` names the properties that each row sets. */
export function layer(plot, glyph, columns, style = {}) {
  const names = columns.split(" ")
  const source = new Bokeh.ColumnDataSource({ data: Object.fromEntries(names.map((name) => [name, []])) })
  plot[glyph]({ ...Object.fromEntries(names.map((name) => [name, { field: name }])), ...style, source })
  return source
}

/** Fill a layer from objects that have its columns as properties. */
export function setRows(source, rows) {
  if (!rows.length && !source.get_length()) return
  source.data = Object.fromEntries(source.columns().map((name) => [name, rows.map((row) => row[name])]))
}

/** Return the range from `low` to `high`, scaled by `factor` around a value in it. */
export const scaled = (low, high, factor, around = (low + high) / 2) => [around - (around - low) * factor, around + (high - around) * factor]

/**
 * Show a plot. Its range is a box {from, to, bottom, top}, which only the address decides: a gesture reports its
 * box to `moved`, and `look` shows the address's box. The keys + and - call `zoomed`, and the arrows `stepped`.
 */
export async function mount(plot, place, { moved, pointed, tapped, zoomed, stepped } = {}) {
  const box = () => ({ from: plot.x_range.start, to: plot.x_range.end, bottom: plot.y_range.start, top: plot.y_range.end })
  const inside = ({ x, y }) => x >= box().from && x <= box().to && y >= box().bottom && y <= box().top
  let shown = {}
  const note = () => (shown = { box: JSON.stringify(box()), address: location.search })
  const handler = (work) => [{ execute: work }]
  plot.js_event_callbacks = {
    mousemove: handler((event) => inside(event) && pointed?.({ x: event.x, y: event.y })),
    tap: handler((event) => inside(event) && (tapped ?? pointed)?.({ x: event.x, y: event.y })),
    rangesupdate: handler(settled(() => {
      note()
      moved(box())
    })),
  }
  place.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return
    if (event.key in ARROWS) stepped?.(...ARROWS[event.key], event.shiftKey)
    else if (["+", "=", "-"].includes(event.key)) zoomed?.(event.key === "-" ? 1 / ZOOM : ZOOM)
    else return
    event.preventDefault()
  })
  const view = await Bokeh.Plotting.show(plot, place)
  view.canvas_view.events_el.tabIndex = -1 // The plot's stop of the Tab key is `place`, which has a name.
  return {
    box,
    look({ from, to, bottom, top }) {
      const inGesture = shown.address === location.search && shown.box !== JSON.stringify(box())
      if (inGesture) return
      plot.x_range.setv({ start: from, end: to })
      plot.y_range.setv({ start: bottom, end: top })
      note()
    },
    /** Return the distance between two points of the data, in pixels. */
    pixels(one, other) {
      const [{ from, to, bottom, top }, { width, height }] = [box(), view.frame.bbox]
      return Math.hypot(((one.x - other.x) * width) / (to - from), ((one.y - other.y) * height) / (top - bottom))
    },
    /** Return the point of the data that lies under a pointer event. */
    under({ clientX, clientY }) {
      const { left, top } = view.el.getBoundingClientRect()
      return { x: view.frame.x_scale.invert(clientX - left), y: view.frame.y_scale.invert(clientY - top) }
    },
  }
}
