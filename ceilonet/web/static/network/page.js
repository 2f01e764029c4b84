// The network page. Its state is q, state, sort and time, which the server needs, and colour and map.

import { asked, go, showIn } from "../core/address.js"
import { now } from "../core/ages.js"
import { embedded, start } from "../core/page.js"
import { EVENTS, palette, ramp, swatch } from "../core/plots.js"
import { $, MINUTE, all, clamp, element, iso, moment, say, settled, spoken, toMinute } from "../core/text.js"
import { networkMap } from "./map.js"

// Each station state has a marker shape as well as an Okabe-Ito colour, so that it can be told without colour vision.
const STATES = {
  ok: ["#56b4e9", "circle"],
  alarm: ["#f0e442", "triangle"],
  stale: ["#e69f00", "square"],
  no_data: ["#e69f00", "inverted_triangle"],
  failing: ["#a84300", "diamond"],
  retired: ["#bbbbbb", "circle"],
}
const SCALES = { mlh: [2500, " m"], cloud: [3000, " m"], aod: [0.3, ""] }
const STEP = 5 * MINUTE
const STEPS = 288 // Number of steps of the slider, which make a day.
let newest = embedded.newest
let pointed = null // The name of the station under the pointer.

const hasExpired = (reading) => (reading?.until ?? Infinity) < now()
/** Return the map's stations. An event is only as current as the intervals that show it. */
const points = () => (embedded?.points ?? []).map((point) => (hasExpired(point.mlh) ? { ...point, events: [] } : point))
const rowOf = (point) => $("#stations tbody").rows[point.row]

/** Return a function that gives a station's colour and marker, and the legend's entries. */
function colouring(by) {
  if (by === "state") {
    const expired = new Set(all("#stations .state.outdated").map((badge) => badge.closest("tr").sectionRowIndex))
    const legend = Object.entries(STATES).map(([state, [colour, marker]]) => swatch(colour, spoken(state), marker))
    const others = expired.size ? [element("span", "× not known any more")] : []
    return [(point) => (expired.has(point.row) ? ["#fff", "x"] : STATES[point.state]), [...legend, ...others]]
  }
  const [[top, unit], colours] = [SCALES[by], palette()]
  const style = ({ [by]: reading }) => {
    if (!reading || hasExpired(reading)) return ["#fff", "x"]
    if (reading.value === null) return ["#fff", reading.clear ? "circle" : "x"]
    return [colours[clamp(Math.floor((reading.value / top) * colours.length), 0, colours.length - 1)], "circle"]
  }
  const others = [...(by === "cloud" ? ["○ no cloud detected"] : []), "× no current value"]
  return [style, [ramp("0", `${top}${unit}`), ...others.map((text) => element("span", text))]]
}

function showMap() {
  const by = Object.hasOwn(SCALES, asked("colour")) ? asked("colour") : "state"
  const [style, legend] = colouring(by)
  const view = asked("map")?.split(",").map(Number)
  const styled = points().map((point) => {
    const [fill_color, marker] = style(point)
    return { ...point, fill_color, marker }
  })
  drawMap(styled, view?.length === 3 && view.every(isFinite) ? view : null)
  const kinds = [...new Set(points().flatMap((point) => point.events))].sort()
  $("#legend").replaceChildren(...legend, ...kinds.map((kind) => swatch(EVENTS[kind], `ring: ${spoken(kind)}`)))
  showIn($("#colour"), by)
}

function showTime() {
  const [time, slider] = [moment(asked("time")), $("#slider")]
  showIn($("#time"), time ? toMinute(time) : "")
  $("#now").ariaPressed = !time
  // The slider spans the day up to the newest results, or the earlier day that contains the chosen time.
  const steps = time ? Math.min(Math.round((time - newest) / STEP), 0) : 0
  if (steps < slider.min || steps > slider.max) {
    slider.max = Math.ceil(steps / STEPS) * STEPS
    slider.min = slider.max - STEPS
  }
  slider.value = steps
  slider.ariaValueText = time ? `${toMinute(time)} UTC` : "now"
}

/** Say what the table says of the station under the pointer, so that the two cannot differ. */
function showPointed() {
  const point = points().find(({ station }) => station === pointed)
  if (!point) return say($("#pointed"), "")
  const words = (node) => node.textContent.trim().replace(/\s+/g, " ")
  const cells = [...rowOf(point).querySelectorAll(".value")].filter(words)
  const values = cells.map((cell) => `${cell.dataset.label} ${words(cell)}${cell.querySelector(".outdated") ? " (not current)" : ""}`)
  say($("#pointed"), [`${point.station}: ${rowOf(point).querySelector(".state.outdated") ? "was " : ""}${spoken(point.state)}`, ...values, ...point.events.map(spoken)].join("; "))
}

function draw() {
  newest = embedded?.newest ?? newest
  showIn($("#search input"), asked("q") ?? "")
  showTime()
  showMap()
  showPointed()
}

const drawMap = await networkMap($("#map"), points(), {
  moved: (view) => go({ map: view.map((value) => value.toFixed(3)).join() }),
  chosen: (point) => rowOf(point).querySelector("a").click(),
  pointed(point) {
    $("#map").style.cursor = point ? "pointer" : ""
    pointed = point?.station ?? pointed
    showPointed()
  },
})
start(draw, ["q", "state", "sort", "time"])
new ResizeObserver(settled(showMap, 50)).observe($("#map"))
document.body.dataset.ready = performance.now()

const goSoon = settled(go, 150)
$("#colour").onchange = ({ target }) => go({ colour: target.value })
$("#slider").oninput = ({ target }) => goSoon({ time: target.value === "0" ? null : iso(newest + target.value * STEP) }, "slider")
$("#time").oninput = ({ target }) => target.setCustomValidity("")
$("#time").onchange = ({ target }) => {
  const time = moment(target.value)
  target.setCustomValidity(time || !target.value ? "" : "Write the time in UTC as 2024-06-15 13:45.")
  if (target.reportValidity()) go({ time: time ? iso(time) : null })
}
$("#search input").oninput = ({ target }) => goSoon({ q: target.value }, "search")
$("#search").onsubmit = (event) => event.preventDefault()
