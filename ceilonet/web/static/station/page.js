// The station page. It loads what the address asks for, and draws the scene that follows from both.

import { go, link } from "../core/address.js"
import { fill } from "../core/morph.js"
import { embedded, start } from "../core/page.js"
import { part } from "../core/parts.js"
import { $, MINUTE, clamp, element, iso, say, toMinute } from "../core/text.js"
import { connectControls, showControls } from "./controls.js"
import { curtain, legend } from "./curtain.js"
import { openPen, tool } from "./pen.js"
import { profile } from "./profile.js"
import { readout } from "./readout.js"
import { LEVEL, decoded, intervalAt } from "./results.js"
import { openSections } from "./sections.js"
import { goTo, view as viewOf, zoom } from "./view.js"

const CURSOR_STEPS = 240 // Least number of steps of the keyboard's cursor across the plot.
const LEAP = 12 // Number of steps that an arrow key makes with Shift.
const { name, words } = embedded
const view = () => viewOf(embedded.newest)
/** The server's answers. The results state their own period and field, so they stay when others fail to load. */
const loaded = { results: null, failed: false, references: [], interval: null, url: null }
let pointer = null // The point that is read out, and whether the keyboard has put it there.
let [plot, pen, drawProfile] = []

const resultsUrl = ({ from, to, top, field }) => link("data/curtain", { name, from: iso(from), to: iso(to), top: Math.ceil(top), field })
const scene = () => ({ ...loaded, view: view(), drawn: pen.heights(), chosen: loaded.interval?.middle, cursor: pointer?.byKeys && pointer })

function status({ view, results, url, failed }) {
  const period = `from ${toMinute(view.from)} to ${toMinute(view.to)} UTC`
  if (url !== resultsUrl(view)) return failed ? `The picture ${period} is not loaded.` : ""
  return results.columns ? "" : `There are no results ${period}.`
}

function showReadout() {
  const { from, to } = plot.box()
  const inSight = pointer && pointer.x >= from && pointer.x <= to
  say($("#pointed"), inSight ? readout(scene(), pointer, plot.pixels, words) : $("#pointed").dataset[tool() ? "pen" : "usual"])
}

function showScene() {
  if (!plot) return
  const now = scene()
  plot.show(now)
  pen.show()
  $("#legend").replaceChildren(...legend(now, words))
  say($("#status"), status(now))
  showReadout()
  if (loaded.interval) drawProfile.then((draw) => loaded.interval && draw(loaded.interval, view()))
}

const wantResults = part((answer) => {
  Object.assign(loaded, answer ? { results: decoded(answer), url: resultsUrl(view()), failed: false } : { failed: true })
  if (plot) draw()
})
const wantReferences = part((answer) => {
  loaded.references = answer?.series ?? []
  fill($("#scores"), answer?.html ?? "<p>The references are not loaded.</p>")
  showScene()
}, { place: $("#scores") })
const wantInterval = part((answer, error) => {
  loaded.interval = answer
  $("#interval").hidden = !answer && !error
  $("#profile").hidden = !answer
  fill($("#reasons"), answer?.html ?? element("p", error?.status === 404 ? error.message : "The interval is not loaded.").outerHTML)
  if (answer) drawProfile ??= profile($("#profile"))
  showScene()
}, { place: $("#interval"), optional: true })
const wantCalendar = part((answer) => {
  fill($("#calendar"), answer?.html ?? "<p>The calendar is not loaded.</p>")
}, { place: $("#calendar") })
const showSections = openSections(name, view)

function draw() {
  const now = view()
  showControls(name, now)
  wantResults(resultsUrl(now))
  showScene()
  // The picture goes first, because the server answers only two requests at a time.
  if (!loaded.results && !loaded.failed) return
  document.body.dataset.ready ??= performance.now()
  wantInterval(now.at ? link("data/interval", { name, at: iso(now.at) }) : null)
  wantReferences(link("data/references", { name, from: iso(now.from), to: iso(now.to) }))
  wantCalendar(link("data/calendar", { name, date: now.date }))
  showSections()
}

function pointed(point) {
  const hadCursor = pointer?.byKeys
  pointer = point
  if (hadCursor || point.byKeys) showScene()
  else showReadout()
}

function choose(point) {
  pointed(point)
  const interval = intervalAt(loaded.results, point.x)
  if (interval) go({ at: iso(interval.time) })
}

/** Move the keyboard's cursor. It starts at the anchor, and stays on a grid of times and on the levels' centres. */
function stepped(right, up, leap) {
  const { from, to, bottom, top, anchor } = view()
  const step = Math.min(loaded.results?.step ?? 5 * MINUTE, (to - from) / CURSOR_STEPS)
  const { x, y } = pointer?.x >= from && pointer.x <= to ? pointer : { x: anchor, y: (bottom + top) / 2 }
  const count = leap ? LEAP : 1
  pointed({
    x: clamp((Math.round(x / step) + right * count) * step, from + step, to),
    y: clamp((Math.floor(y / LEVEL) + up * count + 0.5) * LEVEL, bottom + 1, top - 1),
    byKeys: true,
  })
}

wantResults(resultsUrl(view()))
await new Promise((resolve) => setTimeout(resolve)) // The request leaves before the plot is built.
const made = await curtain($("#curtain"), words, view(), {
  moved: ({ from, to, bottom, top }) => goTo(from, to, { bottom: Math.round(bottom) || null, top: Math.round(top) }),
  zoomed: (factor) => zoom(view(), factor, pointer?.byKeys && pointer.x >= view().from && pointer.x <= view().to ? pointer.x : undefined),
  tapped: choose,
  pointed,
  stepped,
})
pen = openPen(embedded, made, { scene, pointed, changed: showScene })
plot = made
$("#curtain").addEventListener("keydown", ({ key }) => {
  if (key !== "Enter" || !pointer?.byKeys) return
  if (tool()) pen.press(pointer)
  else choose(pointer)
})
connectControls(view)
start(draw, ["name"])
