// The time-height plot of one field, with the mixing layer height, the cloud bases, the events and the references.

import { EVENTS, figure, layer, mount, palette, ramp, setRows, swatch } from "../core/plots.js"
import { spoken } from "../core/text.js"
import { LEVEL } from "./results.js"
import { HIGHEST, SPANS } from "./view.js"

export const LINE = "#ff6b1a"
const NO_VALUE = "#d9dde2"
const DRAWN = "#00e5ff"
const OUTLINED = { line_color: "#000", line_width: 0.6 }

/** Return each run of consecutive intervals that are not null. */
function runs(intervals) {
  const found = []
  for (const one of intervals.filter(Boolean)) {
    if (found.at(-1)?.at(-1).column === one.column - 1) found.at(-1).push(one)
    else found.push([one])
  }
  return found
}

function band(run) {
  const side = (sign) => run.flatMap(({ left, right, height, uncertainty }) => [left, right].map((x) => [x, height + sign * uncertainty]))
  const corners = [...side(1), ...side(-1).reverse()]
  return { xs: corners.map(([x]) => x), ys: corners.map(([, y]) => y) }
}

/** Return the field as shares of its colour scale. Noise can be negative, so a logarithmic scale clips at its lower end. */
function image({ field: { low, high }, values, levels, columns, start, step }, classes) {
  const logarithmic = (value) => Math.log(Math.max(value, low) / low) / Math.log(high / low)
  const shares = values.map(low ? logarithmic : high ? (value) => value / high : (code) => (code + 0.5) / classes)
  const array = Bokeh.require("core/util/ndarray").ndarray(shares, { dtype: "float32", shape: [levels, columns] })
  return { image: array, x: start, dw: columns * step, dh: levels * LEVEL }
}

export async function curtain(place, words, first, handlers) {
  const plot = figure({
    x_range: new Bokeh.Range1d({ start: first.from, end: first.to, min_interval: SPANS[0], max_interval: SPANS[1] }),
    y_range: new Bokeh.Range1d({ start: first.bottom, end: first.top, bounds: [0, HIGHEST], min_interval: 100 }),
    x_axis_type: "datetime",
    x_axis_label: "UTC",
    y_axis_label: "m above ground",
    tools: "xpan,box_zoom,xwheel_zoom",
    toolbar_location: "above",
  })
  const colours = new Bokeh.LinearColorMapper({ palette: palette(), low: 0, high: 1, nan_color: "rgba(0,0,0,0)" })
  const hatched = { fill_color: null, line_color: null, hatch_pattern: "/", hatch_color: "#aab2bd", hatch_scale: 8 }
  const layers = {
    known: layer(plot, "quad", "left right", { bottom: 0, top: HIGHEST, level: "image", ...hatched }),
    present: layer(plot, "quad", "left right top", { bottom: 0, level: "image", color: NO_VALUE, line_color: null }),
    image: layer(plot, "image", "image x dw dh", { y: 0, color_mapper: colours }),
    band: layer(plot, "patches", "xs ys", { fill_color: LINE, fill_alpha: 0.3, line_color: null }),
    clouds: layer(plot, "scatter", "x y", { size: 3.5, fill_color: "#000", line_color: "#fff", line_width: 0.4 }),
    heights: layer(plot, "scatter", "x y", { size: 4.5, fill_color: LINE, line_color: "#5c2000", line_width: 0.4 }),
    plumes: layer(plot, "segment", "x0 y0 x1 y1", { line_color: EVENTS.aerosol_layer, line_width: 2 }),
    spells: layer(plot, "quad", "left right bottom top line_color", { fill_color: null, line_width: 2 }),
  }
  const marks = layer(plot, "scatter", "x y size marker fill_color", OUTLINED)
  const guides = layer(plot, "segment", "x0 y0 x1 y1", { line_color: "#fff", line_dash: "dashed", line_width: 1.5 })
  const frame = await mount(plot, place, handlers)

  function showResults(results, hasField) {
    const { intervals = [], clouds = [], events = [], outline = [], known, start, step, levels } = results ?? {}
    const [present, withHeight] = [runs(intervals), runs(intervals.map((one) => (isFinite(one?.height) ? one : null)))]
    // Hatching lies only between the intervals, and only where the server has said that there are no data.
    const edges = known ? [known[0], ...present.flatMap((run) => [run[0].left, run.at(-1).right]), known[1]] : []
    const gaps = edges.flatMap((left, at) => (at % 2 ? [] : [{ left, right: Math.min(edges[at + 1], known[1]) }]))
    setRows(layers.known, gaps.filter(({ left, right }) => left < right))
    setRows(layers.present, hasField ? present.map((run) => ({ left: run[0].left, right: run.at(-1).right, top: levels * LEVEL })) : [])
    if (hasField) colours.palette = results.field.high ? palette() : words.colours
    setRows(layers.image, hasField && present.length ? [image(results, words.colours.length)] : [])
    setRows(layers.band, withHeight.map(band))
    setRows(layers.heights, withHeight.flat().map(({ middle, height }) => ({ x: middle, y: height })))
    setRows(layers.clouds, clouds.flatMap(({ time, bases }) => bases.map((y) => ({ x: time, y }))))
    setRows(layers.plumes, Array.from({ length: outline.length / 4 }, (_, at) => {
      const [x0, y0, x1, y1] = outline.subarray(4 * at, 4 * at + 4)
      return { x0: start + x0 * step, y0, x1: start + x1 * step, y1 }
    }))
    setRows(layers.spells, events.filter(({ kind }) => kind !== "aerosol_layer")
      .map(({ kind, from, to, base_m, top_m }) => ({ left: from, right: to, bottom: base_m, top: top_m + LEVEL, line_color: EVENTS[kind] })))
  }

  let shown = []
  return {
    ...frame,
    /** Draw a scene. Results of another field than the view's give their heights, but no picture. */
    show({ view, results, references, drawn, chosen, cursor }) {
      frame.look(view)
      const hasField = results?.key === view.field
      if (shown[0] !== results || shown[1] !== hasField) showResults(...(shown = [results, hasField]))
      const half = (results?.interval ?? SPANS[0]) / 2
      setRows(marks, [
        ...[...drawn].map(([time, y]) => ({ x: time - half, y, size: 6, marker: "circle", fill_color: DRAWN })),
        ...references.flatMap(({ x, y, marker, colour }) => x.map((time, at) => ({ x: time, y: y[at], size: marker === "star" ? 16 : 11, marker, fill_color: colour }))),
        ...(cursor ? [{ ...cursor, size: 15, marker: "plus", fill_color: "#fff" }] : []),
      ])
      setRows(guides, chosen ? [{ x0: chosen, x1: chosen, y0: 0, y1: HIGHEST }] : [])
    },
  }
}

/** Return the entries of a scene's legend. */
export function legend({ view, results, references, drawn }, words) {
  const { low, high, unit } = results?.key === view.field ? results.field : {}
  const scale = high ? [ramp(String(low), `${high} ${unit}${low ? ", logarithmic" : ""}`)] : words.classes.map((name, at) => swatch(words.colours[at], name))
  return [
    ...(high === undefined ? [] : scale),
    swatch(LINE, "mixing layer height ± uncertainty", "circle"),
    swatch("#000", "cloud base", "circle"),
    ...references.map(({ colour, title, marker }) => swatch(colour, title, marker)),
    ...(drawn.size ? [swatch(DRAWN, "drawn height", "circle")] : []),
    ...[...new Set(results?.events.map(({ kind }) => kind))].map((kind) => swatch(EVENTS[kind], spoken(kind))),
    swatch(NO_VALUE, "no value"),
    swatch("var(--gap)", "no data"),
    swatch("#fff", "not loaded, or still to come"),
  ]
}
