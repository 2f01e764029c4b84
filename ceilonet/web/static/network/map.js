// The network on a Mercator map. Both axes are in degrees of longitude.

import { link } from "../core/address.js"
import { part } from "../core/parts.js"
import { EVENTS, INK, figure, layer, mount, setRows } from "../core/plots.js"
import { all, clamp, closest } from "../core/text.js"

const RADIAN = Math.PI / 180
const up = (north) => Math.asinh(Math.tan(clamp(north, -85, 85) * RADIAN)) / RADIAN
const north = (y) => Math.atan(Math.sinh(y * RADIAN)) / RADIAN
const LEAST_WIDTH = 8 // Width of the first view of a single station, degrees.
const WIDTHS = [0.01, 720] // The narrowest and the widest map, degrees.
const STEP = 0.2 // Share of the map's width that an arrow key moves it by.
const REACH = 14 // Distance within which the pointer selects a station, pixels.
const MOST_LABELS = 40 // Greatest number of stations in sight at which they are named.
const LABEL = { letters: 24, height: 14, lift: 16, font: "12px helvetica" } // Lengths are in pixels.

/** Return the centre and width of a map that shows all stations. It wraps in the widest gap between their longitudes. */
function around(points, aspect) {
  if (!points.length) return [10, 30, 360]
  const east = points.map(({ longitude }) => (longitude + 360) % 360).sort((a, b) => a - b)
  const gaps = east.map((value, at) => (east[at + 1] ?? east[0] + 360) - value)
  const widest = gaps.indexOf(Math.max(...gaps))
  const across = 360 - gaps[widest]
  const ys = points.map(({ latitude }) => up(latitude))
  const [low, high] = [Math.min(...ys), Math.max(...ys)]
  const middle = ((east[(widest + 1) % east.length] + across / 2 + 180) % 360) - 180
  return [middle, (low + high) / 2, 1.3 * Math.max(across, (high - low) / aspect, LEAST_WIDTH)]
}

/** Return labels for as many stations as have room above or below them. Earlier stations go first. */
function labels(stations, { from, to, bottom, top }, degreesPerPixel) {
  const inSight = stations.filter(({ x, y }) => x > from && x < to && y > bottom && y < top)
  const pen = Object.assign(new OffscreenCanvas(1, 1).getContext("2d"), { font: LABEL.font })
  const placed = []
  for (const { station, x, y } of inSight.length <= MOST_LABELS ? inSight : []) {
    const text = station.slice(0, LABEL.letters)
    const half = (pen.measureText(text).width / 2 + 2) * degreesPerPixel
    const isFree = (label) => [...placed, ...inSight].every((other) => (other.x === x && other.y === y && !other.text)
      || Math.abs(other.x - label.x) > (other.half ?? 0) + half || Math.abs(other.y - label.y) > LABEL.height * degreesPerPixel)
    const label = [1, -1].map((side) => ({ text, half, x: clamp(x, from + half, to - half), y: y + side * LABEL.lift * degreesPerPixel })).find(isFree)
    if (label) placed.push(label)
  }
  return placed
}

/** Create the map, and return a function that draws stations in a view [x, y, width], or in one that fits `first`. */
export async function networkMap(place, first, { moved, pointed, chosen }) {
  const plot = figure({
    tools: "pan,wheel_zoom",
    x_axis_type: null,
    y_axis_type: null,
    min_border: 0,
    background_fill_color: "#e3edf5",
  })
  const coasts = {
    land: layer(plot, "patches", "xs ys", { fill_color: "#fafaf7", line_color: "#9fb0bf", line_width: 0.6 }),
    lakes: layer(plot, "patches", "xs ys", { fill_color: "#e3edf5", line_color: "#9fb0bf", line_width: 0.4 }),
    borders: layer(plot, "multi_line", "xs ys", { line_color: "#b0a9a0", line_width: 0.8 }),
  }
  const rings = layer(plot, "scatter", "x y size fill_color", { line_color: INK, line_width: 0.6 })
  const markers = layer(plot, "scatter", "x y size fill_color marker", { line_color: INK, line_width: 0.6 })
  const names = layer(plot, "text", "x y text", { text_align: "center", text_baseline: "middle", text_font_size: "12px" })

  let [stations, view, box, coastsUrl] = [[], null, null, null]
  const wantCoasts = part((answer) => {
    if (!answer) coastsUrl = null
    for (const [name, lines] of Object.entries(answer ?? {})) setRows(coasts[name], lines.map(([xs, ys]) => ({ xs, ys: ys.map(up) })))
  })
  const nearest = (point) => closest(stations, (station) => frame.pixels(station, point), REACH)
  const aspect = () => place.clientHeight / place.clientWidth
  const fitted = around(first, aspect())

  function look(asked) {
    const [x, y, width] = asked ?? fitted
    view = [clamp(x, -360, 360), clamp(y, -180, 180), clamp(width, ...WIDTHS)]
    const [across, high] = [view[2] / 2, (view[2] * aspect()) / 2]
    box = { from: view[0] - across, to: view[0] + across, bottom: view[1] - high, top: view[1] + high }
    const spare = across / 2
    const url = link("data/coasts", { west: box.from - spare, south: north(box.bottom - spare), east: box.to + spare, north: north(box.top + spare) })
    // Coasts do not change, so a refresh does not load them again.
    if (url !== coastsUrl) wantCoasts((coastsUrl = url))
  }

  const zoomed = (factor) => moved([view[0], view[1], view[2] * factor])
  for (const button of all("[data-zoom]")) button.onclick = () => zoomed(Number(button.dataset.zoom))
  const frame = await mount(plot, place, {
    moved: ({ from, to, bottom, top }) => moved([(from + to) / 2, (bottom + top) / 2, to - from]),
    zoomed,
    stepped: (right, upward) => moved([view[0] + right * STEP * view[2], view[1] + upward * STEP * view[2], view[2]]),
    pointed: (point) => pointed(nearest(point)),
    tapped: (point) => nearest(point) && chosen(nearest(point)),
  })

  return (points, asked) => {
    look(asked)
    frame.look(box)
    const size = points.length > 200 ? 8 : 13
    const wrapped = (east) => view[0] + ((((east - view[0] + 180) % 360) + 360) % 360) - 180
    stations = points.map((point) => ({ ...point, size, x: wrapped(point.longitude), y: up(point.latitude) }))
    setRows(markers, stations)
    setRows(names, labels(stations, box, view[2] / place.clientWidth))
    // Each kind of event is a ring around its station. The largest ring is drawn first.
    setRows(rings, stations.flatMap(({ x, y, events }) =>
      events.map((kind, at) => ({ x, y, size: size * (1.25 + 0.65 * (events.length - at)), fill_color: EVENTS[kind] }))))
  }
}
