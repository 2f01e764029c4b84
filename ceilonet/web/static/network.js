import { $, EVENTS, HOUR, asked, embedded, iso, moment, palette, ramp, refresh, regularly, rounded, set, settled, swatch } from "./common.js"
import { networkMap } from "./map.js"

// Each station state has a marker shape as well as an Okabe-Ito colour, so that it can be told without colour vision.
const STATES = {
  ok: ["#56b4e9", "circle", "●"],
  alarm: ["#f0e442", "triangle", "▲"],
  stale: ["#e69f00", "square", "■"],
  no_data: ["#e69f00", "inverted_triangle", "▼"],
  failing: ["#a84300", "diamond", "◆"],
  retired: ["#bbbbbb", "circle", "●"],
}
const SCALES = { mlh: [2500, " m"], cloud: [3000, " m"], aod: [0.3, ""] }
const STEP = HOUR / 12
let { points, newest } = embedded()

function paint() {
  const by = asked("colour") in SCALES ? asked("colour") : "state"
  $("#colour").value = by
  const rings = [...new Set(points.events.flat())].sort().map((kind) => swatch(EVENTS[kind], `ring: ${kind.replace("_", " ")}`))
  if (by === "state") {
    draw(points, ...[0, 1].map((part) => points.state.map((state) => STATES[state][part])))
    const entry = ([state, [colour, , sign]]) => swatch(colour, `${sign} ${state.replace("_", " ")}`)
    $("#legend").replaceChildren(...Object.entries(STATES).map(entry), ...rings)
    return
  }
  const [[top, unit], colours] = [SCALES[by], palette()]
  const clear = (row) => by === "cloud" && points.clear[row]
  const colour = (value) => colours[Math.max(0, Math.min(colours.length - 1, Math.floor((value / top) * colours.length)))]
  draw(
    points,
    points[by].map((value) => (value === null ? "#fff" : colour(value))),
    points[by].map((value, row) => (value !== null || clear(row) ? "circle" : "x")),
  )
  $("#legend").replaceChildren(ramp("0", `${top}${unit}`), by === "cloud" ? "○ clear sky  × not known" : "× no value", ...rings)
}

function showTime() {
  const time = moment(asked("time"))
  $("#time").value = iso(time || newest).slice(0, 16)
  // The slider spans the 24 hours up to the newest results, or the earlier 24 hours that contain the chosen time.
  const steps = Math.min(Math.round(((time || newest) - newest) / STEP), 0)
  if (steps < $("#slider").min || steps > $("#slider").max) {
    $("#slider").max = Math.ceil(steps / 288) * 288
    $("#slider").min = $("#slider").max - 288
  }
  $("#slider").value = steps
}

async function update() {
  if (!(await refresh())) return
  ;({ points, newest } = embedded())
  paint()
  showTime()
}

function describe(row) {
  $("#map").style.cursor = row === null ? "" : "pointer"
  if (row === null) return
  const part = (title, value, unit) => (value === null ? "" : `; ${title} ${rounded(value)}${unit}`)
  $("#pointed").textContent = `${points.station[row]}: ${points.state[row].replace("_", " ")}`
    + part("mixing height", points.mlh[row], " m") + part("cloud base", points.cloud[row], " m")
    + part("optical depth", points.aod[row], "") + points.events[row].map((kind) => `; ${kind.replace("_", " ")}`).join("")
}

const view = asked("map")?.split(",").map(Number)
const draw = await networkMap($("#map"), points, view?.length === 3 && view.every(isFinite) && view[2] > 0 ? view : null, {
  moved: (now) => set({ map: now.map((value) => value.toFixed(3)).join() }),
  pointed: describe,
  chosen(row) {
    const date = asked("time") ? { date: iso(moment(asked("time")) - 1000).slice(0, 10) } : {}
    location.href = `station?${new URLSearchParams({ name: points.station[row], ...date })}`
  },
})
paint()
showTime()
document.body.dataset.ready = performance.now()

const soon = settled(update, 150)
function change(values) {
  set(values)
  soon()
}
$("#colour").onchange = ({ target }) => {
  set({ colour: target.value })
  paint()
}
$("#slider").oninput = ({ target }) => {
  change({ time: target.value === "0" ? null : iso(newest + target.value * STEP) })
  showTime()
}
$("#time").onchange = ({ target }) => change({ time: target.value && `${target.value}Z` })
$("#now").onclick = () => change({ time: null })
$("#search input").oninput = ({ target }) => change({ q: target.value })
$("#search").onsubmit = (event) => event.preventDefault()
document.addEventListener("click", (event) => {
  const { set: key, to } = event.target.dataset
  if (!key) return
  event.preventDefault()
  change({ [key]: to })
})
regularly(update)
