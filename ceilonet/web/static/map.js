// The network on a Mercator map. Both axes are in degrees of longitude.

import { EVENTS, channel, figure, on, settled } from "./common.js"

const RADIAN = Math.PI / 180
const up = (north) => Math.asinh(Math.tan(Math.max(-85, Math.min(85, north)) * RADIAN)) / RADIAN
const north = (y) => Math.atan(Math.sinh(y * RADIAN)) / RADIAN
const LEAST_WIDTH = 8
const REACH = 14 // Distance within which the pointer selects a station, pixels.

/** Return the centre and width of a map that shows all stations. It wraps in the widest gap between their longitudes. */
function around(points, aspect) {
  if (!points.station.length) return [10, 30, 360]
  const east = points.longitude.map((value) => (value + 360) % 360).sort((a, b) => a - b)
  const gaps = east.map((value, at) => (east[at + 1] ?? east[0] + 360) - value)
  const widest = gaps.indexOf(Math.max(...gaps))
  const across = 360 - gaps[widest]
  const ys = points.latitude.map(up)
  const [low, high] = [Math.min(...ys), Math.max(...ys)]
  const middle = ((east[(widest + 1) % east.length] + across / 2 + 180) % 360) - 180
  return [middle, (low + high) / 2, 1.2 * Math.max(across, (high - low) / aspect, LEAST_WIDTH)]
}

export async function networkMap(place, points, view, { moved, pointed, chosen }) {
  const aspect = () => place.clientHeight / place.clientWidth
  const [x, y, width] = view ?? around(points, aspect())
  const span = (middle, size) => ({ start: middle - size / 2, end: middle + size / 2 })
  const plot = figure({
    x_range: new Bokeh.Range1d(span(x, width)),
    y_range: new Bokeh.Range1d(span(y, width * aspect())),
    tools: "pan,wheel_zoom,zoom_in,zoom_out",
    toolbar_location: "right",
    toolbar_inner: true,
    x_axis_type: null,
    y_axis_type: null,
    min_border: 0,
    background_fill_color: "#e3edf5",
  })
  plot.toolbar.active_scroll = plot.toolbar.tools[1]
  const shapes = () => new Bokeh.ColumnDataSource({ data: { xs: [], ys: [] } })
  const layers = { land: shapes(), lakes: shapes(), borders: shapes() }
  const at = { xs: { field: "xs" }, ys: { field: "ys" } }
  plot.patches({ ...at, source: layers.land, fill_color: "#fafaf7", line_color: "#9fb0bf", line_width: 0.6 })
  plot.patches({ ...at, source: layers.lakes, fill_color: "#e3edf5", line_color: "#9fb0bf", line_width: 0.4 })
  plot.multi_line({ ...at, source: layers.borders, line_color: "#b0a9a0", line_width: 0.8 })
  const stations = new Bokeh.ColumnDataSource({ data: { x: [], y: [], fill: [], marker: [], size: [], label: [] } })
  const rings = new Bokeh.ColumnDataSource({ data: { x: [], y: [], size: [], colour: [] } })
  plot.scatter({ x: { field: "x" }, y: { field: "y" }, size: { field: "size" }, source: rings, fill_color: { field: "colour" }, line_color: "#1b2430", line_width: 0.6 })
  const own = { x: { field: "x" }, y: { field: "y" }, source: stations }
  plot.scatter({ ...own, size: { field: "size" }, marker: { field: "marker" }, fill_color: { field: "fill" }, line_color: "#1b2430", line_width: 0.6 })
  plot.text({ ...own, text: { field: "label" }, y_offset: -14, text_align: "center", text_font_size: "12px" })

  const box = () => [plot.x_range.start, plot.y_range.start, plot.x_range.end, plot.y_range.end]
  const fetchCoasts = channel()
  async function coasts() {
    const [west, low, east, high] = box()
    const spare = (east - west) / 4
    const query = { west: west - spare, south: north(low - spare), east: east + spare, north: north(high + spare) }
    const found = await fetchCoasts(`data/coasts?${new URLSearchParams(query)}`).catch(() => null)
    for (const [name, lines] of Object.entries(found ?? {})) {
      layers[name].data = { xs: lines.map((line) => line[0]), ys: lines.map((line) => line[1].map(up)) }
    }
  }
  on(plot, "rangesupdate", settled(() => {
    const [west, low, east, high] = box()
    moved([(west + east) / 2, (low + high) / 2, east - west])
    coasts()
  }))
  new ResizeObserver(() => {
    const [west, low, east, high] = box()
    plot.y_range.setv(span((low + high) / 2, (east - west) * aspect()))
  }).observe(place)

  function nearest(event) {
    const { x: xs, y: ys } = stations.data
    const apart = xs.map((value, row) => Math.hypot(value - event.x, ys[row] - event.y))
    const least = Math.min(...apart)
    const reach = (REACH * (plot.x_range.end - plot.x_range.start)) / place.clientWidth
    return least <= reach ? apart.lastIndexOf(least) : null
  }
  on(plot, "mousemove", (event) => pointed(nearest(event)))
  on(plot, "tap", (event) => nearest(event) === null || chosen(nearest(event)))
  await Promise.all([coasts(), Bokeh.Plotting.show(plot, place)])

  return (now, fill, marker) => {
    const few = now.station.length <= 25
    stations.data = {
      x: now.longitude.map((east) => x + ((((east - x + 180) % 360) + 360) % 360) - 180),
      y: now.latitude.map(up),
      size: fill.map(() => (now.station.length > 200 ? 8 : 13)),
      label: now.station.map((name) => (few ? name.slice(0, 24) : "")),
      fill,
      marker,
    }
    // Each kind of event is a ring around its station. The largest ring is drawn first.
    const found = now.events.flatMap((kinds, row) => kinds.map((kind, at) => ({ row, kind, ring: kinds.length - at })))
    rings.data = {
      x: found.map(({ row }) => stations.data.x[row]),
      y: found.map(({ row }) => stations.data.y[row]),
      size: found.map(({ row, ring }) => stations.data.size[row] * (1.25 + 0.65 * ring)),
      colour: found.map(({ kind }) => EVENTS[kind]),
    }
  }
}
