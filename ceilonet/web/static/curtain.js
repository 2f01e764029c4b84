// The time-height plot of one field, overlaid with the mixing layer height and the cloud bases.

import { EVENTS, figure, on, palette, ramp, rounded, settled, shown, swatch, unpacked } from "./common.js"

const LEVEL = 30
const NO_VALUE = "#d9dde2"
const LINE = "#ff6b1a"
/** The marker, colour and words of each method of the reference heights. */
const REFERENCES = {
  model: ["diamond", "#f781d8", "weather model's boundary layer height"],
  vertical_variance: ["square", "#56e0e9", "Doppler lidar's top of turbulence"],
  aerosol_top: ["triangle", "#ffffff", "Doppler lidar's aerosol top"],
}
const source = (...names) => new Bokeh.ColumnDataSource({ data: Object.fromEntries(names.map((name) => [name, []])) })
const field = (name) => ({ field: name })

/** Return the server's response with its base64 arrays decoded. */
function opened(data) {
  if (!data.columns) return data
  const track = unpacked(data.track, Float64Array)
  const [seconds, mlh, uncertainty, flags] = [0, 1, 2, 3].map((row) => track.subarray(row * data.columns, (row + 1) * data.columns))
  const { time, layers, sor, flags: cloudFlags } = data.clouds
  return {
    ...data, seconds, mlh, uncertainty, flags,
    values: unpacked(data.values),
    sets: unpacked(data.sets, Int32Array),
    set: unpacked(data.set, Uint16Array),
    clouds: { time: unpacked(time, Float64Array), layers: unpacked(layers), sor: unpacked(sor), flags: unpacked(cloudFlags, Int32Array) },
  }
}

/** Return the first and last index of each run of values that are not NaN. */
function stretches(values) {
  const found = []
  values.forEach((value, at) => {
    if (isNaN(value)) return
    if (found.at(-1)?.[1] === at - 1) found.at(-1)[1] = at
    else found.push([at, at])
  })
  return found
}

export async function curtain(place, words, view, { moved, pointed, chosen }) {
  const plot = figure({
    x_range: new Bokeh.Range1d({ start: view.from, end: view.to, min_interval: 300e3, max_interval: 31 * 864e5 }),
    y_range: new Bokeh.Range1d({ start: view.bottom, end: view.top, bounds: [0, 15000], min_interval: 100 }),
    x_axis_type: "datetime",
    x_axis_label: "UTC",
    y_axis_label: "m above ground",
    tools: "xpan,box_zoom,xwheel_zoom",
    toolbar_location: "above",
  })
  plot.add_layout(new Bokeh.BoxAnnotation({ level: "image", fill_color: null, hatch_pattern: "/", hatch_color: "#aab2bd", hatch_scale: 8 }))
  plot.toolbar.active_scroll = plot.toolbar.tools[2]
  Object.assign(plot.below[0].formatter, { minutes: "%H:%M", hourmin: "%H:%M", hours: "%H:%M", days: "%d %b" })
  const sources = {
    present: source("left", "right"),
    image: source("image", "x", "dw", "dh"),
    band: source("xs", "ys"),
    mlh: source("x", "y"),
    clouds: source("x", "y"),
    mark: source("x"),
    ...Object.fromEntries(Object.keys(REFERENCES).map((method) => [method, source("x", "y")])),
    plumes: source("x0", "y0", "x1", "y1"),
    spells: source("left", "right", "bottom", "top", "colour"),
  }
  plot.quad({ left: field("left"), right: field("right"), bottom: 0, top: 16000, color: NO_VALUE, line_color: null, source: sources.present })
  const colours = new Bokeh.LinearColorMapper({ palette: palette(), low: 0, high: 1, nan_color: "rgba(0,0,0,0)" })
  plot.image({ image: field("image"), x: field("x"), y: 0, dw: field("dw"), dh: field("dh"), source: sources.image, color_mapper: colours })
  const xy = { x: field("x"), y: field("y") }
  plot.patches({ xs: field("xs"), ys: field("ys"), source: sources.band, fill_color: LINE, fill_alpha: 0.3, line_color: null })
  plot.scatter({ ...xy, source: sources.clouds, size: 3.5, fill_color: "#000", line_color: "#fff", line_width: 0.4 })
  plot.scatter({ ...xy, source: sources.mlh, size: 4.5, fill_color: LINE, line_color: "#5c2000", line_width: 0.4 })
  for (const [method, [marker, colour]] of Object.entries(REFERENCES))
    plot.scatter({ ...xy, source: sources[method], marker, size: 9, fill_color: colour, line_color: "#000", line_width: 0.6 })
  const fields = (...names) => Object.fromEntries(names.map((name) => [name, field(name)]))
  plot.segment({ ...fields("x0", "y0", "x1", "y1"), source: sources.plumes, line_color: EVENTS.aerosol_layer, line_width: 2 })
  plot.quad({ ...fields("left", "right", "bottom", "top"), source: sources.spells, fill_color: null, line_color: field("colour"), line_width: 2 })
  plot.segment({ x0: field("x"), x1: field("x"), y0: 0, y1: 16000, source: sources.mark, line_color: "#fff", line_dash: "dashed", line_width: 1.5 })

  let data = { columns: 0 }
  const columnAt = (time) => {
    const column = Math.floor((time - data.start) / data.step)
    return data.columns && data.seconds[column] ? column : null
  }
  const inWords = (bits) => words.flags.filter(([bit]) => bits & bit).map(([, text]) => text).join(", ")
  const withFlags = (text, bits) => text + (inWords(bits) && ` (${inWords(bits)})`)

  function describe({ x, y }) {
    const column = columnAt(x)
    if (column === null) return `${shown(x)} UTC: no data`
    const cell = Math.floor(y / LEVEL) * data.columns + column
    const value = data.values[cell] ?? NaN
    const { title, unit, high } = data.field
    const what = isNaN(value) ? "no value" : high ? `${rounded(value)} ${unit}` : words.classes[value]
    const height = isNaN(data.mlh[column]) ? "none" : `${Math.round(data.mlh[column])} ± ${Math.round(data.uncertainty[column])} m`
    const { time, layers, sor, flags } = data.clouds
    const near = time.findIndex((stamp) => stamp >= x && stamp - x <= data.step)
    const bases = [...layers.subarray(3 * near, 3 * near + 3)].filter(isFinite).map(Math.round)
    const slant = isFinite(sor[near]) ? `, by slant optical range ${Math.round(sor[near])} m` : ""
    const references = Object.entries(data.references).map(([method, series]) => {
      const at = series.x.findIndex((stamp) => Math.abs(stamp - x) <= 900e3)
      return at < 0 ? "" : `. The ${REFERENCES[method][2]}: ${series.y[at]} m`
    })
    return withFlags(`${shown(data.seconds[column] * 1000)} UTC, ${Math.round(y)} m. ${title}: ${what}`, data.sets[data.set[cell]])
      + withFlags(`. Mixing height: ${height}`, data.flags[column] & ~1) + references.join("")
      + (near < 0 ? "." : withFlags(`. Cloud: ${bases.length ? `${bases.join(", ")} m${slant}` : "none"}`, flags[near] & ~1) + ".")
      + data.events.filter(({ from, to }) => from <= x && x <= to)
        .map(({ kind, base_m, top_m }) => ` Event: ${kind.replace("_", " ")}, ${base_m} to ${top_m} m.`).join("")
  }

  const range = () => ({ from: plot.x_range.start, to: plot.x_range.end, bottom: plot.y_range.start, top: plot.y_range.end })
  const inside = ({ x, y }) => x >= range().from && x <= range().to && y >= range().bottom && y <= range().top
  on(plot, "mousemove", (event) => inside(event) && pointed(describe(event)))
  on(plot, "tap", (event) => {
    if (!inside(event)) return
    pointed(describe(event))
    if (columnAt(event.x) !== null) chosen(data.seconds[columnAt(event.x)] * 1000)
  })
  on(plot, "rangesupdate", settled(() => moved(range())))
  await Bokeh.Plotting.show(plot, place)

  function drawField() {
    const { low, high } = data.field
    colours.palette = high ? palette() : words.colours
    // Values are clipped at the scale's lower end, because noise can be negative and then has no logarithm.
    const logarithmic = (value) => Math.log(Math.max(value, low) / low) / Math.log(high / low)
    const values = data.values.map(low ? logarithmic : high ? (value) => value / high : (code) => (code + 0.5) / words.colours.length)
    const array = Bokeh.require("core/util/ndarray").ndarray(values, { dtype: "float32", shape: [data.levels, data.columns] })
    sources.image.data = { image: [array], x: [data.start], dw: [data.columns * data.step], dh: [data.levels * LEVEL] }
  }

  function drawLayers() {
    const edge = (column) => data.start + column * data.step
    const present = stretches(data.seconds)
    sources.present.data = { left: present.map(([first]) => edge(first)), right: present.map(([, last]) => edge(last + 1)) }
    sources.mlh.data = { x: Array.from(data.mlh, (_, column) => edge(column + 0.5)), y: data.mlh }
    const outlines = stretches(data.mlh).map(([first, last]) => {
      const side = (sign) => Array.from({ length: 2 * (last - first + 1) }, (_, corner) => {
        const column = first + (corner >> 1)
        return [edge(column + (corner & 1)), data.mlh[column] + sign * data.uncertainty[column]]
      })
      return [...side(1), ...side(-1).reverse()]
    })
    sources.band.data = { xs: outlines.map((line) => line.map(([x]) => x)), ys: outlines.map((line) => line.map(([, y]) => y)) }
    sources.clouds.data = { x: Array.from(data.clouds.layers, (_, at) => data.clouds.time[Math.floor(at / 3)]), y: data.clouds.layers }
    for (const method in REFERENCES) sources[method].data = data.references[method] ?? { x: [], y: [] }
  }

  function drawEvents() {
    const outline = unpacked(data.outline)
    const part = (at) => Array.from(outline.filter((_, index) => index % 4 === at))
    const time = (column) => data.start + column * data.step
    sources.plumes.data = { x0: part(0).map(time), y0: part(1), x1: part(2).map(time), y1: part(3) }
    const spells = data.events.filter(({ kind }) => kind !== "aerosol_layer")
    sources.spells.data = {
      left: spells.map(({ from }) => from),
      right: spells.map(({ to }) => to),
      bottom: spells.map(({ base_m }) => base_m),
      top: spells.map(({ top_m }) => top_m + LEVEL),
      colour: spells.map(({ kind }) => EVENTS[kind]),
    }
  }

  return {
    look({ from, to, bottom, top }) {
      plot.x_range.setv({ start: from, end: to })
      plot.y_range.setv({ start: bottom, end: top })
    },
    mark(time) {
      sources.mark.data = { x: time ? [time - Math.min(data.interval ?? 0, 300e3) / 2] : [] }
    },
    /** Draw the server's response, and return the entries of the legend. */
    draw(answer) {
      data = opened(answer)
      if (data.columns) {
        drawField()
        drawLayers()
        drawEvents()
      } else Object.values(sources).forEach((one) => one.clear())
      const { low, high, unit } = data.field
      return [
        ...(high ? [ramp(String(low), `${high} ${unit}${low ? ", logarithmic" : ""}`)] : words.classes.map((name, at) => swatch(words.colours[at], name))),
        swatch(LINE, "mixing layer height ± uncertainty"),
        ...Object.keys(data.references ?? {}).map((method) => swatch(...REFERENCES[method].slice(1))),
        swatch("#000", "cloud base"),
        ...[...new Set(data.events?.map(({ kind }) => kind))].map((kind) => swatch(EVENTS[kind], kind.replace("_", " "))),
        swatch(NO_VALUE, "no value"),
        swatch("var(--gap)", "no data"),
      ]
    },
  }
}

/** Create the plot of one interval's backscatter, candidates and probability, and return a function that updates it. */
export async function profile(place) {
  const plot = figure({ x_axis_label: "Mm⁻¹ sr⁻¹", y_axis_label: "m above ground", x_range: [0, 1], y_range: [0, 1], tools: "" })
  const lines = source("attenuated", "aerosol", "y")
  const [probability, chosen] = [source("x", "y"), source("y")]
  const candidates = { wavelet: source("x", "y"), peak: source("x", "y") }
  plot.harea({ x1: 0, x2: field("x"), y: field("y"), source: probability, fill_color: LINE, fill_alpha: 0.3, legend_label: "probability of the top" })
  plot.line({ x: field("attenuated"), y: field("y"), source: lines, line_color: "#1b2430", legend_label: "attenuated" })
  plot.line({ x: field("aerosol"), y: field("y"), source: lines, line_color: "#0072b2", line_width: 2, legend_label: "particles" })
  plot.segment({ x0: -1e4, x1: 1e4, y0: field("y"), y1: field("y"), source: chosen, line_color: LINE, line_width: 1.5 })
  for (const [name, marker] of [["wavelet", "triangle"], ["peak", "square"]])
    plot.scatter({ x: field("x"), y: field("y"), source: candidates[name], marker, size: 8, color: "#5b6573", legend_label: `${name} candidates` })
  await Bokeh.Plotting.show(plot, place)
  return (answer, { bottom, top }) => {
    const attenuated = unpacked(answer.attenuated)
    lines.data = { attenuated, aerosol: unpacked(answer.aerosol), y: attenuated.map((_, level) => (level + 0.5) * LEVEL) }
    chosen.data = { y: answer.height === null ? [] : [answer.height] }
    // The backscatter axis is scaled to the aerosol, so a cloud's echo extends beyond the frame.
    const seen = attenuated.slice(0, top / LEVEL).filter((value) => value > 0).sort()
    const most = 1.6 * (seen[Math.floor(seen.length * 0.9)] ?? 1)
    // The probability density has no axis of its own: its peak reaches 80 % of the frame's width.
    probability.data = { x: answer.density.map((value) => 0.8 * most * value), y: answer.bins }
    for (const [name, place] of [["wavelet", 0.88], ["peak", 0.95]])
      candidates[name].data = { x: answer.candidates[name].map(() => place * most), y: answer.candidates[name] }
    plot.x_range.setv({ start: -most / 20, end: most })
    plot.y_range.setv({ start: bottom, end: top })
  }
}
