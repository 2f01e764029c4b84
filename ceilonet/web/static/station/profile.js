// The plot of one interval: its backscatter, its candidates, and the probability of the mixing layer's top.

import { INK, figure, layer, mount, setRows, swatch } from "../core/plots.js"
import { unpacked } from "../core/text.js"
import { LINE } from "./curtain.js"
import { LEVEL } from "./results.js"

const PARTICLES = "#0072b2"
const CANDIDATE = "#5b6573"
/** Each method's marker, and its place as a share of the frame's width. */
const CANDIDATES = { wavelet: ["triangle", 0.88], peak: ["square", 0.95] }

/** Create the plot, and return a function that draws a response of data/interval. */
export async function profile(place) {
  const plot = figure({ x_axis_label: "Mm⁻¹ sr⁻¹", y_axis_label: "m above ground", tools: "" })
  const probability = layer(plot, "harea", "x2 y", { x1: 0, fill_color: LINE, fill_alpha: 0.3 })
  const lines = {
    attenuated: layer(plot, "line", "x y", { line_color: INK }),
    aerosol: layer(plot, "line", "x y", { line_color: PARTICLES, line_width: 2 }),
  }
  const chosen = layer(plot, "segment", "y0 y1", { x0: -1e4, x1: 1e4, line_color: LINE, line_width: 1.5 })
  const candidates = Object.entries(CANDIDATES).map(([name, [marker, share]]) =>
    [name, share, layer(plot, "scatter", "x y", { marker, size: 8, color: CANDIDATE })])
  place.querySelector(".legend").append(
    swatch(`${LINE}4d`, "probability of the top"),
    swatch(INK, "attenuated"),
    swatch(PARTICLES, "particles"),
    ...Object.entries(CANDIDATES).map(([name, [marker]]) => swatch(CANDIDATE, `${name} candidates`, marker)),
  )
  const frame = await mount(plot, place.querySelector("[role=img]"))
  return (answer, { bottom, top }) => {
    for (const name in lines) setRows(lines[name], Array.from(unpacked(answer[name]), (x, level) => ({ x, y: (level + 0.5) * LEVEL })))
    setRows(chosen, answer.height === null ? [] : [{ y0: answer.height, y1: answer.height }])
    // The backscatter axis is scaled to the aerosol, so a cloud's echo extends beyond the frame.
    const seen = unpacked(answer.attenuated).slice(0, top / LEVEL).filter((value) => value > 0).sort()
    const most = 1.6 * (seen[Math.floor(seen.length * 0.9)] ?? 1)
    // The probability density has no axis of its own: its peak reaches 80 % of the frame's width.
    setRows(probability, answer.density.map((value, at) => ({ x2: 0.8 * most * value, y: answer.bins[at] })))
    for (const [name, share, source] of candidates) setRows(source, answer.candidates[name].map((y) => ({ x: share * most, y })))
    frame.look({ from: -most / 20, to: most, bottom, top })
  }
}
