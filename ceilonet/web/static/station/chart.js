// A chart of lines and points, whose values can be read by pointer or keyboard. web/site/station/charts.py makes its data.

import { figure, layer, mount, scaled, setRows, swatch } from "../core/plots.js"
import { clamp, closest, element, rounded, say } from "../core/text.js"

const MARGIN = 1.15 // Factor by which an axis is longer than the range of its values.
const LEAP = 12 // Number of points that an arrow key moves by with Shift.

/** Return the range of some values, with a margin. It is at least `least` long. */
function extent(values, least) {
  const [low, high] = [values.reduce((a, b) => Math.min(a, b), Infinity), values.reduce((a, b) => Math.max(a, b), -Infinity)]
  if (low > high) return [0, 1]
  const spare = Math.max(least - (high - low), 0) / 2
  return scaled(low - spare, high + spare, MARGIN)
}

/**
 * Add a chart to `parent`, and return a function `show(data, span)`. The span [from, to] is null for all the data,
 * and a gesture reports its span to `moved`. `axis` gives the x axis's type, label, least length and wording.
 */
export async function chart(parent, { title, unit }, axis, moved) {
  const whole = parent.appendChild(element("figure", ""))
  const place = element("div", "", { className: "chart", tabIndex: 0, role: "application" })
  place.ariaLabel = `${title}. The arrow keys read the values, and plus and minus zoom.`
  const [legend, readout] = [element("div", "", { className: "legend" }), element("p", "", { className: "readout", ariaLive: "polite" })]
  whole.append(element("figcaption", unit ? `${title} (${unit})` : title), place, legend, readout)

  const plot = figure({ tools: "xpan,xwheel_zoom", x_axis_type: axis.type, x_axis_label: axis.label, min_border_left: 64 })
  const errors = layer(plot, "segment", "x0 y0 x1 y1 line_color", { line_alpha: 0.35 })
  const lines = layer(plot, "multi_line", "xs ys line_color", { line_width: 1.5 })
  const dots = layer(plot, "scatter", "x y size marker fill_color", { line_color: null })
  const ring = layer(plot, "scatter", "x y", { size: 13, fill_color: null, line_color: "#000" })
  let [points, pointed] = [[], null]
  const inSight = () => points.filter(({ x }) => x >= frame.box().from && x <= frame.box().to)

  function point(chosen) {
    pointed = chosen
    setRows(ring, chosen ? [chosen] : [])
    if (!chosen) return say(readout, "")
    const { x, y, error, name, remark } = chosen
    const value = `${Math.abs(y) < 1e6 ? Number(y.toPrecision(4)) : rounded(y)}${error ? ` ± ${rounded(error)}` : ""} ${unit}`.trim()
    say(readout, `${axis.words(x)}, ${name}: ${value}${remark && ` (${remark})`}`)
  }
  const frame = await mount(plot, place, {
    moved: ({ from, to }) => moved(from, to),
    zoomed: (factor) => moved(...scaled(frame.box().from, frame.box().to, factor, pointed?.x)),
    pointed: (where) => point(closest(inSight(), (one) => frame.pixels(one, where))),
    stepped(right, up, leap) {
      const shown = inSight()
      point(shown[clamp(shown.indexOf(pointed) + (right - up) * (leap ? LEAP : 1), 0, shown.length - 1)])
    },
  })

  return (data, span) => {
    whole.hidden = !data?.series.length
    if (whole.hidden) return
    const { series } = data
    points = series.flatMap(({ name, colour, marker, points: own }) => own.flatMap(([x, y, error, remark], at) => {
      // A point of a line gets a dot only if it has no neighbour to be joined to.
      const alone = (own[at - 1]?.[1] ?? null) === null && (own[at + 1]?.[1] ?? null) === null
      return y === null ? [] : [{ x, y, error, remark, name, fill_color: colour, marker: marker || "circle", size: marker ? 8 : alone ? 6 : 0 }]
    })).sort((a, b) => a.x - b.x)
    setRows(dots, points.filter(({ size }) => size))
    setRows(errors, points.filter(({ error }) => error).map(({ x, y, error, fill_color }) => ({ x0: x, x1: x, y0: y - error, y1: y + error, line_color: fill_color })))
    setRows(lines, series.filter(({ marker }) => !marker).reverse()
      .map(({ colour, points: own }) => ({ xs: own.map(([x]) => x), ys: own.map(([, y]) => y ?? NaN), line_color: colour })))
    const [from, to] = span ?? extent(points.map(({ x }) => x), axis.least)
    const near = points.filter(({ x }) => x >= from && x <= to)
    const values = (near.length ? near : points).flatMap(({ y, error }) => [y - error, y + error])
    const [bottom, top] = extent(values, Math.abs(values[0]) / 50 || 0.1)
    frame.look({ from, to, bottom, top })
    point(inSight().find(({ x, name, remark }) => x === pointed?.x && name === pointed.name && remark === pointed.remark))
    legend.replaceChildren(...new Map(series.map(({ name, colour, marker }) => [name, swatch(colour, name, marker)])).values())
  }
}
